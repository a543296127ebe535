"""Primary terms: the specification's five examples as it prints them, and each code."""

import polars as pl
import pytest
from support import losses, near, write_oed

import graphfm as gf

SIX_LOCATIONS = [
    ("1,000,000", 0, "10,000"),
    ("1,000,000", 2, 0.01),
    ("1,000,000", 1, 0.05),
    ("2,000,000", 0, "15,000"),
    ("2,000,000", 0, "10,000"),
    ("2,000,000", 2, 0.10),
]
# What each pays at half its TIV, after its own deductible.
AT_HALF = [490_000, 490_000, 475_000, 985_000, 990_000, 800_000]


def six(*extra):
    fields = ("BuildingTIV", "LocDedType1Building", "LocDed1Building")
    return [
        {"PortNumber": None, "LocNumber": n} | dict(zip(fields, terms, strict=True)) | own
        for n, (terms, rows) in enumerate(zip(SIX_LOCATIONS, extra or [[{}]] * 6, strict=True), 1)
        for own in rows
    ]


@pytest.fixture
def gross(tmp_path):
    def call(locations, accounts, factor=1, level="loc", **options):
        folder = write_oed(tmp_path, locations, accounts)
        return gf.run_oed(folder, loss_factors=[factor], level=level, **options)["Gross"].to_list()

    return call


@pytest.fixture
def through_a_year(tmp_path):
    """The gross loss of each of some events in one trial. Each is the losses of locations, or of one's coverages."""

    def call(locations, accounts, *events, coverages=False):
        cells = [(day, n, loss) for day, event in enumerate(events) for n, loss in enumerate(event, 1) if loss]
        days, numbers, amounts = zip(*cells, strict=True)
        keys = {"LocNumber": 1, "Coverage": numbers} if coverages else {"LocNumber": numbers, "Coverage": 1}
        rows = losses(*amounts, Day=days, PortNumber="P", AccNumber="A", Peril="QEQ", **keys)
        two_years = gf.read_ledger(pl.concat([rows, rows.with_columns(Trial=pl.col("Trial") + 1)]), 2)
        gf.run_oed(write_oed(tmp_path, locations, accounts), two_years, output=tmp_path / "out.parquet")
        first, second = (
            part["Gross"].to_list() for part in pl.read_parquet(tmp_path / "out.parquet").partition_by("Trial")
        )
        assert first == second
        return first

    return call


@pytest.mark.slow
def test_example_1_coverage_deductibles(gross):
    terms = [(0, 200), (2, 0.01), (1, 0.05)]
    locations = [
        {"BuildingTIV": "100,000", "LocDedType1Building": kind, "LocDedCode1Building": 0, "LocDed1Building": size}
        for kind, size in terms
    ]
    expected = near([50_000 - 200, 50_000 - 1000, 50_000 * 0.95])
    assert gross(locations, [{}], 0.5) == expected
    own = [{"AccNumber": f"PolRef{n}"} for n in (1, 2, 3)]
    assert gross([row | key for row, key in zip(locations, own, strict=True)], own, 0.5) == expected


def policy(number, deductible_type, deductible, limit_type, limit, **more):
    terms = {
        "PolDedType6All": deductible_type,
        "PolDed6All": deductible,
        "PolLimitType6All": limit_type,
        "PolLimit6All": limit,
    }
    return {"AccNumber": number} | terms | more


IN_PAIRS = [[{"AccNumber": n}] for n in (1, 1, 2, 2, 3, 3)]
WIND = [980_000 - 50_000, 1_460_000 - 0.05 * 3_000_000, 1_790_000 * 0.9]


@pytest.mark.slow
def test_example_2_policy_deductibles_and_limits(gross):
    accounts = [policy(1, 0, "50,000", 0, "1,500,000"), policy(2, 2, 0.05, 0, "1,500,000"), policy(3, 1, 0.10, 2, 0.80)]
    assert gross(six(*IN_PAIRS), accounts, 0.5, "acc") == near(WIND)
    assert gross(six(*IN_PAIRS), accounts, 1, "acc") == near([1_500_000, 1_500_000, 0.8 * 4_000_000])


@pytest.mark.slow
def test_example_3_terms_by_peril(gross):
    wind, flood = {"PolPeril": "QQ1;WW1"}, {"PolPeril": "OO1"}
    accounts = [
        *(policy(1, 0, "50,000", 0, "1,500,000", **wind), policy(1, 0, "100,000", 0, "500,000", **flood)),
        *(policy(2, 2, 0.05, 0, "1,500,000", **wind), policy(2, 0, "500,000", 0, "1,000,000", **flood)),
        *(policy(3, 1, 0.10, 2, 0.80, **wind), policy(3, 1, 0.20, 2, 0.60, **flood)),
    ]
    assert gross(six(*IN_PAIRS), accounts, 0.5, "acc", perils="WTC") == near(WIND)
    assert gross(six(*IN_PAIRS), accounts, 0.5, "acc", perils="ORF") == near(
        [500_000, 1_460_000 - 500_000, 1_790_000 * 0.8]
    )
    both = [(490_000 - 50_000) + (490_000 - 100_000), (730_000 - 150_000) + (730_000 - 500_000), 895_000 * (0.9 + 0.8)]
    assert gross(six(*IN_PAIRS), accounts, 0.5, "acc", perils="WTC,ORF") == near(both)


def condition(number, priority, limit):
    return {
        "PolPeril": "QQ1; WW1",
        "PolLimit6All": "1,500,000",
        "Cond Number": number,
        "Cond Priority": priority,
        "CondPeril": "WW1",
        "CondLimit6All": limit,
    }


def tagged(*numbers):
    return six(*([{"CondNumber": number} for number in own] or [{}] for own in numbers))


@pytest.mark.slow
def test_example_4_conditions_side_by_side_and_nested(gross):
    # At a tenth of their TIV the locations pay 90,000, 90,000, 95,000, 185,000, 190,000 and 0; at a fifth, as below.
    fifth = [190_000, 190_000, 190_000, 385_000, 390_000, 200_000]
    apart = tagged([1], [1], [2], [2], [], []), [condition(1, 1, "250,000"), condition(2, 1, "500,000")]
    assert gross(*apart, 0.2, "acc", perils="WTC") == near([250_000 + 500_000 + sum(fifth[4:])])
    assert gross(*apart, 0.2, "acc", perils="QEQ") == near([min(sum(fifth), 1_500_000)])
    nested = tagged([1, 2], [1, 2], [2], [2], [], []), [condition(1, 1, "250,000"), condition(2, 2, "500,000")]
    inner = [125_000, 125_000, 190_000, 385_000]
    assert gross(*nested, 0.2, perils="WTC") == near([each * 500_000 / sum(inner) for each in inner] + fifth[4:])


@pytest.mark.slow
def test_example_5_layers(gross, tmp_path):
    layers = [("1", 0, "1,500,000", 0.1), ("2", "1,500,000", "3,500,000", 0.5)]
    fields = ("PolNumber", "LayerAttachment", "LayerLimit", "LayerParticipation")
    accounts = [{"PolDed6All": "50,000"} | dict(zip(fields, row, strict=True)) for row in layers]
    assert gross(six(), accounts, 0.5, "pol") == near([150_000, 0.5 * (sum(AT_HALF) - 50_000 - 1_500_000)])
    for level in ("item", "loc", "pol", "acc", "port"):
        assert gf.run_oed(tmp_path, loss_factors=[0.5], level=level)["GroundUp"].sum() == near(4_500_000)


@pytest.mark.slow
def test_conditions_may_overlap_and_restrict(gross):
    sites = [
        {"LocNumber": n, "BuildingTIV": 100, "CondTag": tag} for n, tag in [(1, "a"), (2, "a"), (2, "b"), (3, "b")]
    ]
    overlapping = [
        {"CondTag": "a", "CondPriority": 1, "CondLimit6All": 100},
        {"CondTag": "b", "CondPriority": 2, "CondLimit6All": 75},
    ]
    assert gross(sites, overlapping) == near([50, 25, 50])
    assert gross(sites, [{"CondTag": "b", "CondClass": 1}]) == near([0, 100, 100])


@pytest.mark.slow
def test_the_order_of_coverage_values_and_the_three_participations(gross):
    location = {"BuildingTIV": 100, "OtherTIV": 20, "ContentsTIV": 50, "BITIV": 30, "LocParticipation": 0.5}
    location |= {"LocDed1Building": 10, "LocLimit2Other": 5, "LocDed5PD": 15, "LocLimit6All": 150}
    account = {"LayerAttachment": 15, "LayerParticipation": 0.5, "AccDed6All": 10, "AccParticipation": 0.1}
    assert gross([location], [account]) == near([((min(90 + 5 + 50 - 15 + 30, 150) * 0.5 - 15) * 0.5 - 10) * 0.1])
    assert gross([location], [{"LayerParticipation": 0}]) == [0]


@pytest.mark.slow
def test_perils_that_are_not_covered(gross):
    locations = [{"BuildingTIV": 90, "LocPerilsCovered": "WW1"}, {"BuildingTIV": 90, "LocPerilsCovered": "WTC;QEQ"}]
    assert gross(locations, [{"PolPerilsCovered": "WTC"}], perils="WTC,WSS,QEQ,ORF") == near([45, 45])
    two = [
        {"PolPerilsCovered": "WTC", "LayerLimit": 500},
        {"PolNumber": 2, "LayerNumber": 2, "PolPerilsCovered": "QEQ", "AccPeril": "AA1"},
    ]
    assert gross(locations, two, level="pol", perils="WTC") == near([180, 0])


@pytest.mark.slow
def test_buildings_waiting_periods_and_steps(gross):
    flats = {"BuildingTIV": 1000, "NumberOfBuildings": 10, "LocDed6All": 30}
    assert gross([flats | {"IsAggregate": 1}, flats], [{}]) == near([10 * (100 - 30 / 10), 1000 - 30])
    assert gross([{"BITIV": 3650, "BIWaitingPeriod": 7}, {"BITIV": 3650, "BIPOI": 30}], [{}]) == near([3650 - 70, 300])
    step = {"StepTriggerType": 1, "TriggerType": 2}
    steps = [
        step | {"StepNumber": 1, "TriggerBuildingEnd": 0.3, "PayOutType": 2, "PayOutBuildingStart": 0.05},
        step
        | {
            "StepNumber": 2,
            "TriggerBuildingStart": 0.3,
            "TriggerBuildingEnd": 1,
            "PayOutType": 1,
            "PayOutBuildingStart": 0.7,
        },
    ]
    assert [gross([{"BuildingTIV": 1000, "ContentsTIV": 500}], steps, factor)[0] for factor in (0.1, 0.3, 1)] == near(
        [50, 210, 700]
    )


SITE = {"BuildingTIV": 1000}


@pytest.mark.parametrize(
    ("location", "account", "expected"),
    [
        ({"LocDed6All": 100, "LocDedCode6All": 2}, {}, [0, 100, 300]),
        ({"LocDed6All": 100, "LocDedCode6All": 1}, {}, [0, 60, 300]),
        ({}, {"PolDed6All": 0.2, "PolDedType6All": 2, "PolDedCode6All": 1}, [0, 0, 260]),
        ({"LocDed6All": 10}, {"AccLimit6All": 200, "AccLimitCode6All": 1}, [50, 90, 60]),
        ({}, {"LayerLimit": 80, "LayerAggAttachment": 70, "LayerAggLimit": 100}, [0, 70, 30]),
    ],
)
def test_franchise_and_annual_codes(through_a_year, location, account, expected):
    assert through_a_year([SITE | location], [account], [60], [100], [300]) == near(expected)


@pytest.mark.slow
def test_ranking_non_ranking_and_residual_deductibles(through_a_year):
    """The example of docs/reference/oed.md."""
    annual = {"PolDedCode6All": 1, "PolMaxDed6All": 150}
    ranking, events = SITE | {"LocDed1Building": 100}, [[500]] * 3
    assert through_a_year([ranking], [annual], *events) == near([400, 450, 500])
    assert through_a_year([ranking | {"LocDedCode1Building": 3}], [annual], *events) == near([400, 400, 400])
    assert through_a_year([ranking | {"LocDed6All": 20, "LocDedCode6All": 4}], [annual], *events) == near(
        [400, 450, 480]
    )
    spent_first = SITE | {"LocDed6All": 600, "LocDedCode6All": 1}
    assert through_a_year([spent_first], [{"PolDed6All": 20, "PolDedCode6All": 4}], *events) == near([0, 400, 480])


@pytest.mark.parametrize(("code", "light"), [(5, 0 + 0 + 30), (6, 0 + (40 - 10) + 30)])
def test_the_cea_forms(through_a_year, code, light):
    home = {"BuildingTIV": 1000, "ContentsTIV": 100, "BITIV": 50, "LocDed3Contents": 10}
    home |= {"LocDed1Building": 0.15, "LocDedType1Building": 2, "LocDedCode1Building": code}
    assert through_a_year([home], [{}], [100, 0, 40, 30], [400, 0, 40, 30], coverages=True) == near(
        [light, 250 + 40 + 30]
    )


@pytest.mark.slow
def test_a_rate_is_needed_only_where_currencies_meet(gross):
    locations = [
        {"BuildingTIV": 100, "LocCurrency": "USD", "LocDed6All": 10},
        {"AccNumber": "B", "BuildingTIV": 80, "LocCurrency": "EUR", "LocDed6All": 8},
    ]
    accounts, rates = [{"AccCurrency": "USD"}, {"AccNumber": "B", "AccCurrency": "EUR"}], {"USD": 1, "EUR": 0.8}
    assert gross(locations, accounts) == near([90, 72])
    assert gross(locations, accounts, level="port", rates=rates) == near([90 + 72 / 0.8])
    with pytest.raises(gf.InputError, match="would add up EUR, USD"):
        gross(locations, accounts, level="port")
    accounts[1] |= {"AccCurrency": "USD", "LayerLimit": 50}
    assert gross(locations, accounts, rates=rates) == near([90, 50])
    with pytest.raises(gf.InputError, match="line 3: the layer terms meet both USD and EUR"):
        gross(locations, accounts)
