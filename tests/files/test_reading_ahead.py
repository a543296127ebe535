"""Chunks are read on another thread. What is said there must reach the run's record, and --strict."""

import pytest

import graphfm as gf
from graphfm.files import table
from graphfm.messages import strictly


def test_a_warning_from_the_reading_thread_is_recorded_and_can_be_an_error(write):
    stream = write("gul.csv", "event_id,item_id,sidx,loss\n7,1,1,5\n")
    options = {"timeline": write("t.csv", "Trial,EventId,Day\n1,8,5\n"), "items": write("i.csv", "item_id,A\n1,x\n")}
    ledger = gf.read_ledger(stream, 2, **options)
    assert any("never happen" in message for message in ledger.reading.messages)
    with strictly(), pytest.raises(gf.InputError, match="never happen"):
        gf.read_ledger(stream, 2, **options)


def test_a_code_page_that_shows_only_in_a_late_block_is_recorded(write, monkeypatch):
    monkeypatch.setattr(table, "BLOCK_BYTES", 64)
    path = write(
        "l.csv", b"Trial,EventId,Loss,City\n" + b"".join(b"1,%d,5,Bern\n" % n for n in range(20)) + b"2,1,5,Gen\xe8ve\n"
    )
    assert any("Windows-1252" in message for message in gf.read_ledger(path, 2).reading.messages)
