"""Seeded fuzzing of the parsers that graphfm has of its own: a result or a clear error, and nothing else.

    python tests/fuzz.py FOLDER ROUNDS

test_fuzz.py runs it with numba's bounds checks on.
"""

import faulthandler
import logging
import random
import shutil
import struct
import sys
from collections import Counter
from pathlib import Path

import polars as pl
from support import EXAMPLES, stream

import graphfm as gf
from graphfm.oasis.fm import FinancialModule, run_streams
from graphfm.oed.export import export_portfolio

WORDS = [struct.pack("<i", n) for n in (0, 1, -1, 2, 7, 27, 99_999, 2**31 - 1, -(2**31))] + [
    struct.pack("<f", float("nan"))
]
TEXTS = [
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff\xfe",
    b"\xe9",
    b"-",
    b"1e400",
    b"(",
    b"/",
    b" ",
    b"9" * 25,
    b"\x1f\x8b",
]
TABLES = [
    b'Title\nTrial;Time;Type;Value;Note\n1;03/14/2019 1:00 PM;Loss;-1.234,5;"a;b"\n2;4/2/2019;Fee;(7);c\n',
    b"Period,PeriodWeight,EventId,Month,Day,SampleId,Loss\n1,0.2,5,2,28,1,10\n2,0.3,6,12,31,2,4.5\n2,0.3,6,12,31,-1,4\n",
    b"PeriodId,EventId,EventDate,Currency,Loss\n1,5,3/13/2016,USD,10\n3,6,2/29/2016,USD,4\n",
]
TEMPLATE = b"""{"_schema": "Treaty_1.0", {{ treaty_fields(contract) }}, "terms": [
{"_schema": "Compute_1.0", "id": "a", "value": "Value * LEAST(1, POWER(Trial, 2))", "columns": {"B": "ABS(Value) / 3"}},
{% for n in range(2) %}
{"_schema": "TimeFilter_1.0", "op": "LESS_THAN", "value": {{ 9 | add_years(n + 1) }}},{% endfor %}
{"_schema": "OccurrenceFunction_1.0", "of": "B", "points": [[1, {{ [2, 3] | sum | round(1) }}], [4, 9]],
 "after": ["a", {"from": "term 3", "scale_value": -1}]},
]}"""
CODE = [*(bytes([sign]) for sign in b'0 9-,.|()[]{}"aB'), b"null", b"[]", b"1e400", b"9" * 25, b"{{ n }}", b'"a"']


def mutated(rng, data, pieces, step):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, kind = rng.randrange(0, len(data) + 1, step), rng.random()
        if kind < 0.55:
            data[at : at + step] = rng.choice(pieces)
        elif kind < 0.7:
            data[at : at + 1] = rng.randbytes(1)
        elif kind < 0.85:
            data[at:at] = data[rng.randrange(0, len(data) + 1, step) :][: 6 * step]
        else:
            del data[at : at + rng.choice([step, 3 * step, 10_000])]
    return bytes(data)


def main(folder, rounds):
    logging.disable()
    faulthandler.dump_traceback_later(60 + rounds, exit=True)
    portfolio = shutil.copytree(EXAMPLES / "oed", folder / "oed", ignore=shutil.ignore_patterns("ri_*"))
    export_portfolio(portfolio, folder / "fm", "WTC", None, None)
    losses = stream({(event, item): {-3: 9e6, -1: 5e5, 1: 1e6, 2: 3e4} for event in (1, 2) for item in (1, 2, 9)}, 2)
    (folder / "in.bin").write_bytes(losses)

    def through_fm(rng):
        module = FinancialModule(folder / "fm", rng.randrange(4))
        run_streams(module, [folder / "in.bin"], [folder / "gross.bin"], [folder / "net.bin"], True, 1)

    def as_ledger(_):
        gf.evaluate(EXAMPLES / "fhcf.json", folder / "l.csv", trials=5).to_polars()

    def as_template(_):
        rows = {"Trial": [1, 2], "Day": [3, 4], "Loss": [5.0, 70.0]}
        gf.evaluate({"_schema": "Mine_1.0"}, pl.DataFrame(rows), trials=2, templates=folder).to_polars()

    (folder / "Mine_1.0.schema.json").write_text('{"$ref": "common.json#/$defs/treaty"}')
    outcomes = Counter()
    for seed in range(rounds):
        rng = random.Random(seed)
        binary = rng.choice(sorted((folder / "fm").glob("fm_*.bin")))
        for kind, path, sound, run in [
            ("stream", folder / "in.bin", losses, through_fm),
            ("fm", binary, binary.read_bytes(), through_fm),
            ("table", folder / "l.csv", rng.choice(TABLES), as_ledger),
            ("template", folder / "Mine_1.0.json.j2", TEMPLATE, as_template),
        ]:
            path.write_bytes(mutated(rng, sound, *{"table": (TEXTS, 1), "template": (CODE, 1)}.get(kind, (WORDS, 4))))
            try:
                run(rng)
                outcomes[kind, "result"] += 1
            except gf.InputError:
                outcomes[kind, "error"] += 1
            except BaseException:
                print(f"seed {seed}, {path.name}: {path.read_bytes()!r}")
                raise
            path.write_bytes(sound)
    print(sorted(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
