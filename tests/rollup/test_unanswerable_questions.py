"""A question that a roll-up or a saved total cannot answer is refused, with what to do."""

import pytest
from support import op


@pytest.mark.slow
def test_a_rollup_that_cannot_answer_says_what_to_do(cli, write, small_book):
    cli("run", small_book, "--trials", 2, "--save", "r", "--save-total", "t.csv")
    cli("run", small_book, "--trials", 3, "--save", "longer")
    write("x.csv", "Measure,Where,Maximum\nmean_loss,Region = 'FL',10\n")
    write("d.json", op("Layer", losses="b.csv", replaces="C"))
    write("e.json", op("Layer", losses="b.csv"))
    assert cli("metrics", "r", "--limits", "x.csv").refused("--by Region")
    assert cli("compare", "r", "longer").refused("--trials")
    assert cli("compare", "r").refused("--options")
    assert cli("compare", "r", "--options", "Dek").refused("'Desk'")
    assert cli("metrics", "r", "--only", "Desk = 'UK'").refused("no contract is left")
    assert cli("events", "r", "--as-at", "2030-01-01").refused("2026-01-01")
    assert cli("scenario", "r", "--event", 7).refused("model")
    assert cli("run", "d.json", "--trials", 2, "--against", "r").refused("'C'", "A, B")
    assert cli("run", "d.json", "--trials", 2, "--against", "t.csv").refused("--save")
    assert cli("run", "e.json", "--trials", 2, "--against", "t.csv", "--load", "net_capital=0.1@2").refused("--save")
    assert "before its retro" in cli("run", "e.json", "--trials", 2, "--against", "t.csv").err
