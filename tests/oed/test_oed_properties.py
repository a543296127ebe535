"""Random portfolios: what must change no result, what must add up, and what must be said."""

import random
import shutil

import polars as pl
import pytest
from hypothesis import given, settings
from random_portfolios import net_through_export, portfolios
from support import losses, near, write_oed

import graphfm as gf

PERILS = "WTC,WSS"
AMOUNTS = ["GroundUp", "Gross", "Ceded", "Net"]


def amounts(folder, tables, level="loc", factors=(0.3,)):
    table = gf.run_oed(write_oed(folder, *tables), loss_factors=factors, perils=PERILS, level=level)
    return table.filter(pl.col("GroundUp") > 0, LossFactor=0.3) if level == "loc" else table


def figures(table):
    return table.sort("AccNumber", "LocNumber").select(AMOUNTS).to_numpy().ravel().tolist()


@pytest.mark.slow
@settings(max_examples=12)
@given(portfolios())
def test_what_must_change_no_result(tmp_path, tables):
    locations, accounts, treaties, scopes = tables
    expected = near(figures(amounts(tmp_path, tables)))
    numbered = [{"ReinsNumber": n} | row for n, row in enumerate(treaties, 1)]
    ids = ("AccNumber", "LocNumber", "PolNumber", "CondTag", "ReinsNumber")
    variants = {
        "shuffled": [random.Random(1).sample(rows, len(rows)) for rows in (locations, accounts, numbered, scopes)],
        "renamed": [
            [row | {f: f"x{row[f]}" for f in ids if f in row} for row in rows]
            for rows in (locations, accounts, numbered, scopes)
        ],
        "defaults": [
            [
                {"LocParticipation": 1, "LocDedType1Building": 0, "BIPOI": 365, "LocPeril": "AA1"} | row
                for row in locations
            ],
            [{"LayerNumber": 1, "PolLimit6All": 0, "AccParticipation": 1} | row for row in accounts],
            [{"AggLimit": 0, "UseReinsDates": "N", "PlacedPercent": 1} | row for row in treaties],
            scopes,
        ],
        "huge limits": [
            [{field: 1e15} | row for row in rows]
            for field, rows in zip(("LocLimit6All", "LayerLimit", "OccLimit"), tables, strict=False)
        ]
        + [scopes],
        "no TIV": [[*locations, {"AccNumber": "1", "LocNumber": 99, "LocLimit6All": 5, "CondTag": "7"}], *tables[1:]],
    }
    for name, variant in variants.items():
        assert figures(amounts(tmp_path, variant)) == expected, name
    assert figures(amounts(tmp_path, tables, factors=(1, 0.3, 0.1))) == expected


@pytest.mark.slow
@settings(max_examples=12)
@given(portfolios())
def test_levels_treaties_and_the_export_add_up(tmp_path, cli, tables):
    whole = amounts(tmp_path / "oed", tables, "port")
    assert whole["Gross"].item() == near(whole["Net"].item() + whole["Ceded"].item())
    for level in ("item", "pol"):
        sums = amounts(tmp_path / "oed", tables, level).select(AMOUNTS).sum()
        assert sums.row(0) == near(whole.select(AMOUNTS).row(0))
    assert amounts(tmp_path / "oed", tables, "treaty")["Ceded"].sum() == near(whole["Ceded"].item())
    shutil.rmtree("fm", ignore_errors=True)
    if "differently from one layer" not in cli("oed", "export", "oed", "fm", "--perils", PERILS).err:
        shutil.rmtree("fm")
        gross, *_, net = net_through_export(cli, "oed", PERILS)
        assert (gross, net) == pytest.approx((whole["Gross"].item(), whole["Net"].item()), rel=1e-5)


SITE, SHARE = {"BuildingTIV": 100}, {"ReinsType": "QS"}


def test_check_lists_every_problem_at_once(cli, tmp_path):
    locations = [
        SITE | {"AccNumber": "B"},
        SITE | {"LocPeril": "WXC"},
        SITE | {"LocNumber": 9},
        {"LocNumber": 9, "BuildingTIV": 5},
        {"BuildingTIV": "lots"},
    ]
    scopes = [{"ReinsNumber": 1, "PortNumber": "P"}, {"ReinsNumber": 8, "PortNumber": "P"}]
    write_oed(tmp_path, locations, [{"LayerParticipation": 30}], [SHARE | {"PlacedPercent": 1.5}], scopes)
    assert cli("check", tmp_path).refused(
        "location.csv, line 2: AccNumber is 'B'. The location has no account",
        "location.csv, line 3: LocPeril is 'WXC'",
        "location.csv, line 5: BuildingTIV is 5.0, which conflicts with 100.0 in line 4",
        "location.csv, line 6: BuildingTIV is 'lots'",
        "account.csv, line 2: LayerParticipation is '30'",
        "ri_info.csv, line 2: PlacedPercent is '1.5'",
        "ri_scope.csv, line 3: ReinsNumber is '8'. The scope has no treaty",
    )


@pytest.mark.slow
def test_ids_are_text_and_an_unknown_location_is_named(cli, write, tmp_path):
    write_oed(tmp_path / "oed", [SITE | {"LocNumber": "007", "LocDed6All": 1}, SITE | {"LocNumber": "7"}], [{}])
    header = "Trial,PortNumber,AccNumber,LocNumber,Coverage,Peril,Loss\n"
    found = cli(
        "oed",
        "run",
        "oed",
        write("l.csv", header + "1,P,A,007,Building,WTC,10\n1,P,A,7,1,WSS,20\n"),
        "--level",
        "loc",
        "--json",
    ).json
    assert [(row["LocNumber"], row["Gross"]) for row in found] == [("007", 9), ("7", 20)]
    assert cli("oed", "run", "oed", write("l.csv", header + "1,P,A,07,1,WTC,10\n")).refused("LocNumber '07'")


def test_parquet_files_with_typed_columns(tmp_path):
    keys = {"PortNumber": 1, "AccNumber": [7]}
    pl.DataFrame(keys | {"LocNumber": 1.0, "BuildingTIV": 100, "LocDed6All": float("nan")}).write_parquet(
        tmp_path / "location.parquet"
    )
    pl.DataFrame(keys | {"PolNumber": 1, "LayerLimit": 60.0}).write_parquet(tmp_path / "account.parquet")
    ledger = gf.read_ledger(losses(80, LocNumber=1, Coverage=1, Peril="WTC", **keys), 1)
    assert gf.run_oed(tmp_path, ledger)["Gross"].item() == 60


@pytest.mark.parametrize(
    ("location", "account", "treaty", "scope", "words"),
    [
        ({}, {"HoursClause": 72}, {}, {}, "HoursClause is set but not applied"),
        ({"LocDed1Buildng": 5}, {}, {}, {}, "Did you mean 'LocDed1Building'"),
        ({}, {}, {"TreatyShare": 0.5}, {}, "TreatyShare is set but not applied"),
        ({}, {}, {"AggPeriod": 730}, {}, "AggPeriod is set but not applied"),
        ({"LocDed6All": 5, "LocDedCode6All": 4}, {}, {}, {}, "residual deductible"),
        ({}, {"CondTag": "x", "CondLimit6All": 5}, {}, {}, "matches no location"),
        ({}, {}, {}, {"LocNumber": 5}, "matches nothing"),
    ],
)
def test_a_term_that_is_not_applied_is_warned_of(cli, tmp_path, location, account, treaty, scope, words):
    write_oed(tmp_path, [SITE | location], [account], [SHARE | treaty], [{"ReinsNumber": 1, "PortNumber": "P"} | scope])
    ran = cli("check", tmp_path)
    assert ran.code == 0 and words in ran.err


def test_a_treaty_holds_only_the_covers_in_its_scope(tmp_path):
    count = 300
    scopes = [{"ReinsNumber": n, "LocNumber": n} for n in range(1, count + 1)]
    folder = write_oed(
        tmp_path, [SITE] * count, [{}], [{"ReinsType": "FAC", "RiskLevel": "LOC", "RiskLimit": 5}] * count, scopes
    )
    levels = [vertex.op for vertex in gf.load_model(folder).vertices if hasattr(vertex.op, "nodes")]
    assert len(levels) < 6 and max(len(level.nodes.node_of) for level in levels) == count
