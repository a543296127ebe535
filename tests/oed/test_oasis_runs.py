"""An Oasis run's own files through OED terms: streams, period tables, maps of items and buildings."""

import struct
from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from random_portfolios import portfolios
from support import near, op, stream, unstream, write_oed

import graphfm as gf
from graphfm.sources import streams
from graphfm.sources.tables import spill

SITES = [{"LocNumber": "007", "BuildingTIV": 1000, "LocDed6All": 300}, {"LocNumber": "7", "BuildingTIV": 1000}]
MAP = "item_id,PortNumber,AccNumber,LocNumber,peril_id,coverage_type_id,tiv\n5,P,A,7,WTC,1,1000\n2,P,A,007,WTC,1,1000\n"
TIMELINE = "event_id,period_no,occ_year,occ_month,occ_day\n1,1,1,3,1\n2,1,1,2,1\n1,3,3,9,1\n8,2,2,1,1\n"
LOSSES = {(1, 2): {-3: 1000, -1: 450, 1: 400, 2: 500}, (1, 5): {-1: 450, 1: 900}, (2, 5): {-1: 25, 2: 50}}
# Event 1 pays 100 + 900 in sample 1 and 200 in sample 2, and happens twice. Event 2 pays 50 in sample 2.
GROSS = 2 * (1000 + 200) + 50


@pytest.fixture
def run(write, tmp_path):
    write_oed(tmp_path / "oed", SITES, [{}])
    write("map.csv", MAP)
    write("occurrence.csv", TIMELINE)
    write("gul.bin", stream(LOSSES, 2))
    rows = [f"{event},{item},{sidx},{loss}" for (event, item), own in LOSSES.items() for sidx, loss in own.items()]
    write("gul.csv", "\n".join(["event_id,item_id,sidx,loss", *reversed(rows)]))
    return ["--items", "map.csv", "--timeline", "occurrence.csv", "--trials", 4, "--json"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gul.bin", "gul.csv"])
def test_a_stream_goes_through_the_terms_in_each_period_and_sample(cli, run, name):
    ran = cli("oed", "run", "oed", name, *run)
    assert ran.json[0]["Gross"] == near(GROSS / (4 * 2))
    assert name == "gul.csv" or ran.err == ""
    assert cli("oed", "run", "oed", name, *run, "--sample-type", 1).json[0]["Gross"] == near((2 * 600 + 25) / 4)
    assert cli("run", "oed", name, *run).json["results"][0]["mean"]["Loss"] == near(-GROSS / 8)


def test_an_annual_limit_erodes_in_each_sample_in_order_of_date(cli, run, tmp_path):
    write_oed(tmp_path / "oed", SITES, [{"LayerAggLimit": 220}])
    assert cli("oed", "run", "oed", "gul.bin", *run, "-o", "out.csv").code == 0
    paid = pl.read_csv(tmp_path / "out.csv").select("Trial", "EventId", "Gross").rows()
    assert paid == [(1, 1, near(220)), (2, 2, 50), (2, 1, near(170)), (5, 1, near(220)), (6, 1, 200)]


@pytest.mark.slow
@settings(max_examples=15)
@given(portfolios(), st.sampled_from(["port", "pol", "loc", "item", "treaty"]), st.randoms(use_true_random=True))
def test_samples_side_by_side_give_what_their_rows_do(cli, write, tmp_path, tables, level, chance):
    """A binary stream runs with its samples side by side, and the same as CSV runs as rows."""
    sites, policies, treaties, scopes = tables
    policies = [row | chance.choice([{}, {"LayerAggLimit": 150}, {"LayerAggAttachment": 60}]) for row in policies]
    treaties = [row | chance.choice([{}, {"AggLimit": 50}, {"AggAttachment": 10}]) for row in treaties]
    write_oed(tmp_path / "oed", sites, policies, treaties, scopes)
    items = [f"{n},P,{site['AccNumber']},{site['LocNumber']},WTC,1" for n, site in enumerate(sites, 1)]
    write("map.csv", "\n".join(["item_id,PortNumber,AccNumber,LocNumber,peril_id,coverage_type_id", *items]))
    hit = [pair for pair in product([1, 2, 8], range(1, len(sites) + 1)) if pair == (1, 1) or chance.random() < 0.7]
    drawn = {pair: {n: chance.randint(1, 900) for n in (1, 2, 3) if n == 3 or chance.random() < 0.7} for pair in hit}
    write("gul.bin", stream(drawn, 3))
    rows = [f"{event},{item},{sidx},{loss}" for (event, item), own in drawn.items() for sidx, loss in own.items()]
    write("gul.csv", "\n".join(["event_id,item_id,sidx,loss", *rows]))
    flags = ["--items", "map.csv", "--timeline", write("occurrence.csv", TIMELINE), "--trials", 4, "--level", level]
    for name in ("bin", "csv"):
        assert cli("oed", "run", "oed", f"gul.{name}", *flags, "-o", f"{name}.parquet").code == 0
    assert_frame_equal(*(pl.read_parquet(tmp_path / f"{name}.parquet") for name in ("bin", "csv")), rel_tol=1e-9)


@pytest.mark.slow
def test_a_stream_in_many_chunks_and_on_disk(run, tmp_path, monkeypatch):
    for module, constant in [(streams, "CHUNK_ROWS"), (spill, "MEMORY_ROWS"), (spill, "RUN_ROWS")]:
        monkeypatch.setattr(module, constant, 2)
    files = {"items": tmp_path / "map.csv", "timeline": tmp_path / "occurrence.csv"}
    assert gf.run_oed(tmp_path / "oed", tmp_path / "gul.bin", trials=4, **files)["Gross"][0] == near(GROSS / 8)
    own = {"path": str(tmp_path / "gul.bin")} | {name: str(path) for name, path in files.items()}
    model = op("Layer", losses=own, where="LocNumber = '007'")
    assert gf.evaluate(model, trials=4).metrics().results[0].loss == near(2 * (400 + 500) / 8)


@pytest.mark.slow
def test_what_a_stream_lacks_is_named(cli, run, write):
    assert cli("oed", "run", "oed", "gul.bin", *run[:2]).refused("gul.bin", "--timeline")
    assert cli("oed", "run", "oed", "gul.bin", *run[2:]).refused("ItemId", "--items")
    assert cli("oed", "run", "oed", "gul.csv").refused("--items and --timeline")
    assert cli("oed", "run", "oed", write("bare.csv", "Trial,Loss\n1,5\n")).refused("bare.csv", "LocNumber")
    assert cli("oed", "run", "oed", "gul.bin", *run, "--samples", 3).refused("2 samples")
    write("gul.bin", stream(LOSSES | {(9, 2): {1: 1}}, 2))
    assert "1 of its events, such as 9" in cli("oed", "run", "oed", "gul.bin", *run).err
    write("gul.bin", stream({(1, 3): {1: 1}}))
    assert cli("oed", "run", "oed", "gul.bin", *run).refused("ItemId 3", "map.csv")
    write("gul.bin", stream(LOSSES, 2)[:-4])
    assert cli("oed", "run", "oed", "gul.bin", *run).refused("truncated")
    write("map.csv", MAP.replace("007", "8"))
    assert cli("oed", "run", "oed", "gul.csv", *run).refused("map.csv, line 3", "LocNumber '8'")


def period_table(write, info, *losses):
    write("gul_S1_summary-info.csv", info)
    rows = [f"1,1,1,1,1,1,0,0,{summary},1,{loss}" for summary, loss in enumerate(losses, 1)]
    header = "Period,PeriodWeight,EventId,Year,Month,Day,Hour,Minute,SummaryId,SampleId,Loss"
    return [write("gul_S1_splt.csv", "\n".join([header, *rows])), "--trials", 1, "--samples", 1, "--json"]


@pytest.mark.slow
def test_a_period_table_finds_its_summary_info(cli, run, write):
    table = period_table(write, MAP.replace("item", "summary").replace("\n5", "\n1"), 40, 500)
    assert cli("oed", "run", "oed", *table).json[0]["Gross"] == 40 + 200
    assert cli("run", "oed", *table).json["results"][0]["mean"]["Loss"] == -240


@pytest.mark.slow
def test_a_summary_may_be_as_coarse_as_the_terms_allow(cli, run, write, tmp_path):
    by_location = period_table(write, "summary_id,LocNumber,tiv\n1,007,1000\n", 500)
    assert cli("oed", "run", "oed", *by_location).json[0]["Gross"] == 200
    assert cli("run", "oed", *by_location).refused("Coverage, Peril", "graphfm oed run")
    whole = period_table(write, "summary_id,_not_set_,tiv\n1,All-Risks,2000\n", 500)
    assert cli("oed", "run", "oed", *whole).refused("too coarse", "by PortNumber, AccNumber, LocNumber.")
    sites = [{"BuildingTIV": 1000, "ContentsTIV": 100}] * 2
    write_oed(tmp_path / "oed", sites, [{"LayerAttachment": 120}], [{"ReinsType": "CXL", "OccAttachment": 300}])
    assert cli("oed", "run", "oed", *whole).json[0]["Ceded"] == near(500 - 120 - 300)
    assert cli("oed", "run", "oed", *whole, "--level", "loc").refused("LocNumber")
    write_oed(tmp_path / "oed", sites, [{"PolDed3Contents": 5, "PolPeril": "WTC"}])
    assert cli("oed", "run", "oed", *whole).refused("by coverage_type_id, peril_id.", "--perils")


def sometimes(**fields):
    return st.fixed_dictionaries({name: st.sampled_from([None, None, None, value]) for name, value in fields.items()})


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(sometimes(LocDed1Building=7, LocLimit6All=90, LocParticipation=0.5), min_size=3, max_size=3),
    st.lists(sometimes(PolDed6All=11, LayerLimit=150, PolPeril="WTC", LayerParticipation=0.4), min_size=2, max_size=2),
    sometimes(RiskLimit=20, OccAttachment=15, ReinsPeril="WSS"),
    st.sets(st.sampled_from(["AccNumber", "LocNumber", "coverage_type_id", "peril_id"])),
    st.sampled_from(["port", "acc", "treaty"]),
)
def test_a_summary_is_refused_or_gives_what_its_items_do(tmp_path_factory, sites, policies, treaty, fields, level):
    insured = {"BuildingTIV": 100, "ContentsTIV": 100, "LocPerilsCovered": "WTC;WSS"}
    sites = [insured | site | {"AccNumber": account} for site, account in zip(sites, "AAB", strict=True)]
    policies = [policy | {"AccNumber": account} for policy, account in zip(policies, "AB", strict=True)]
    treaties = [{"ReinsType": "PR", "RiskLevel": "LOC", "CededPercent": 0.5} | treaty]
    folder = write_oed(tmp_path_factory.mktemp("oed"), sites, policies, treaties)
    names = ["PortNumber", "AccNumber", "LocNumber", "coverage_type_id", "peril_id"]
    keys = [("P", "AAB"[n], n + 1, *rest) for n, *rest in product(range(3), (1, 3), ("WTC", "WSS"))]
    fine = pl.DataFrame(keys, names, orient="row").with_columns(Trial=1, EventId=1, Loss=np.arange(12.0) * 7 % 50)
    expected = gf.run_oed(folder, fine, trials=1, level=level).select(pl.selectors.float()).to_numpy()
    coarse = fine.group_by("Trial", "EventId", "PortNumber", *fields).agg(pl.sum("Loss")).with_row_index("SummaryId")
    listed = {"items": coarse.select("SummaryId", *fields)}
    for rows, options in [(coarse.drop("SummaryId"), {}), (coarse.drop("PortNumber", *fields), listed)]:
        try:
            found = gf.run_oed(folder, rows, trials=1, level=level, **options)
        except gf.InputError as error:
            assert "too coarse" in str(error) and len(fields) < 4
        else:
            assert found.select(pl.selectors.float()).to_numpy() == near(expected)


AGGREGATE = {"BuildingTIV": 2000, "NumberOfBuildings": 2, "IsAggregate": 1, "LocDed1Building": 100}
BY_BUILDING = "PortNumber,AccNumber,LocNumber,peril_id,coverage_type_id,building_id"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ({}, 150 - 100 / 2),
        ({"LocDed1Building": 0.1, "LocDedType1Building": 2}, 150 - 0.1 * 1000),
        ({"IsAggregate": 0}, 150 + 30 - 100),
        ({"LocDed1Building": 0, "LocLimit6All": 80}, 80 / 2 + 30),
    ],
)
def test_losses_stay_with_their_building(cli, write, tmp_path, terms, paid):
    write_oed(tmp_path / "oed", [AGGREGATE | terms, {"BuildingTIV": 9, "NumberOfBuildings": 4}], [{}])
    rows = [("P,A,1,WTC,1,1", 150), ("P,A,1,WTC,1,2", 30), ("P,A,2,WTC,1,4", 2)]
    write("l.csv", f"Trial,EventId,{BY_BUILDING},Loss\n" + "".join(f"1,1,{keys},{loss}\n" for keys, loss in rows))
    assert cli("oed", "run", "oed", "l.csv", "--json").json[0]["Gross"] == near(paid + 2)
    ran = cli("run", "oed", "l.csv", "--trials", 1, "--json")
    assert (ran.json["results"][0]["mean"]["Loss"], ran.err) == (near(-paid - 2), "")
    write("map.csv", f"item_id,{BY_BUILDING}\n" + "".join(f"{n},{keys}\n" for n, (keys, _) in enumerate(rows, 1)))
    write("gul.bin", stream({(1, n): {1: loss} for n, (_, loss) in enumerate(rows, 1)}))
    write("occurrence.csv", "event_id,period_no\n1,1\n")
    through = cli("oed", "run", "oed", "gul.bin", "--items", "map.csv", "--timeline", "occurrence.csv", "--json")
    assert through.json[0]["Gross"] == near(paid + 2)
    assert cli("oed", "export", "oed", "fm", "--items", "map.csv").code == 0
    assert cli("fm", "-a", 2, "-p", "fm", "-i", "gul.bin", "-o", "il.csv").code == 0
    assert pl.read_csv(tmp_path / "il.csv")["loss"].sum() == near(paid + 2)


@pytest.mark.parametrize(("tiv", "paid"), [(2000, 700), (1000, 0.5 * 1000)])
def test_an_items_tiv_shows_whether_oasis_split_the_buildings(cli, write, tmp_path, tiv, paid):
    write_oed(tmp_path / "oed", [AGGREGATE | {"LocDed1Building": 0, "LocLimit6All": 0.5, "LocLimitType6All": 2}], [{}])
    write("map.csv", f"item_id,{BY_BUILDING},tiv\n1,P,A,1,WTC,1,1,{tiv}\n")
    write("gul.bin", stream({(1, 1): {1: 700}}))
    write("occurrence.csv", "event_id,period_no\n1,1\n")
    ran = cli("oed", "run", "oed", "gul.bin", "--items", "map.csv", "--timeline", "occurrence.csv", "--json")
    assert ran.json[0]["Gross"] == near(paid)


@pytest.mark.slow
def test_a_per_risk_treaty_says_that_an_aggregate_location_is_one_risk(cli, tmp_path):
    treaty = {"ReinsType": "PR", "RiskLevel": "LOC", "RiskAttachment": 1500}
    for is_aggregate in (0, 1):
        write_oed(tmp_path / "oed", [AGGREGATE | {"IsAggregate": is_aggregate}], [{}], [treaty])
        ran = cli("oed", "run", "oed", "--loss-factor", 1, "--json")
        assert (ran.json[0]["Ceded"], "one risk" in ran.err) == (2000 - 100 - 1500, bool(is_aggregate))


@pytest.mark.slow
def test_a_stored_graph_that_pools_buildings_says_so(cli, write, tmp_path):
    write_oed(tmp_path / "oed", [AGGREGATE], [{}])
    write("l.csv", f"Trial,{BY_BUILDING},Loss\n1,P,A,1,WTC,1,1,250\n")
    for fields, paid in [({}, 250 - 100), ({"by_building": True}, 250 - 100 / 2)]:
        assert cli("expand", write("m.json", op("OEDPortfolio", path="oed", **fields)), "-o", "g.json").code == 0
        ran = cli("run", "g.json", "l.csv", "--trials", 1, "--json")
        assert ran.json["results"][0]["mean"]["Loss"] == -paid and ("by_building" in ran.err) != bool(fields)
    write("l.csv", f"Trial,{BY_BUILDING},Loss\n1,P,A,1,WTC,1,3,250\n")
    assert cli("oed", "run", "oed", "l.csv").refused("BuildingId 3")


@pytest.mark.slow
def test_an_export_numbers_items_as_the_model_does(cli, run, tmp_path):
    write_oed(
        tmp_path / "oed", SITES, [{}], [{"ReinsType": "QS", "CededPercent": 0.5}], [{"ReinsNumber": 1, "LocNumber": 7}]
    )
    assert "--items" in cli("oed", "export", "oed", "ours", "--perils", "WTC").err
    assert cli("oed", "export", "oed", "fm", "--items", "map.csv").err == ""
    assert cli("fm", "-a", 2, "-p", "fm", "-i", "gul.bin", "-o", "il.bin").code == 0
    assert cli("fm", "-a", 2, "-n", "-p", "fm/RI_1", "-i", "il.bin", "-o", "ri.bin").code == 0
    outputs = dict(pl.read_csv(tmp_path / "fm/output_map.csv").select("item_id", "output_id").rows())
    net = unstream((tmp_path / "ri.bin").read_bytes())
    assert (net[1, outputs[2]][1], net[1, outputs[5]][1]) == (400 - 300, 900 / 2)


def test_fm_reads_the_older_header_and_wide_area_perils(cli, write, tmp_path, monkeypatch):
    write("input/fm_programme.csv", "from_agg_id,level_id,to_agg_id\n1,1,1\n")
    write("input/fm_policytc.csv", "level_id,agg_id,layer_id,profile_id\n1,1,1,1\n")
    write("input/fm_profile.csv", "profile_id,calcrule_id,deductible1\n1,6,0.1\n")
    write("input/coverages.bin", struct.pack("<f", 1000))
    write("input/items.bin", struct.pack("<iiQii", 1, 1, 2**40, 1, 1))
    write("gul.bin", struct.pack("<i", 0x01000001) + stream({(1, 1): {1: 400}})[4:])
    command = ["fm", "-a2", "-S", "-l", "--sort-output", "-i", "gul.bin", "-o", "il.bin"]
    assert cli(*command).refused("items.bin", "OASIS_AREAPERIL_TYPE=u8")
    monkeypatch.setenv("OASIS_AREAPERIL_TYPE", "u8")
    assert cli(*command).code == 0
    assert unstream((tmp_path / "il.bin").read_bytes())[1, 1][1] == 400 - 0.1 * 1000
    monkeypatch.setenv("OASIS_FLOAT", "f8")
    assert cli(*command).refused("OASIS_FLOAT")
