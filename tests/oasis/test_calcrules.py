"""Each calcrule, on the examples of the calcrule specification where it has one."""

import pytest
from support import chain, losses, near, op, paid

import graphfm as gf

SHORT = {"d1": "deductible_1", "d2": "deductible_2", "d3": "deductible_3", "a1": "attachment_1", "l1": "limit_1"}
SHORT |= {f"s{n}": f"share_{n}" for n in (1, 2, 3)}


def rule(number, **fields):
    return op("CalcRule", calcrule_id=number, **{SHORT.get(name, name): value for name, value in fields.items()})


def step(number, **fields):
    return rule(number, tiv=1000, **{"trigger_start": 0.2, "trigger_end": 0.6} | fields)


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        (rule(1, d1=50_000, l1=900_000), {40_000: 0, 200_000: 150_000, 2e6: 900_000}),
        (rule(2, d1=70_000, a1=0, l1=1e6, s1=0.1), {60_000: 0, 570_000: 50_000, 2e6: 100_000}),
        (rule(2, d1=10, a1=20, l1=100, s1=0.5), {30: 0, 70: 20, 500: 50}),
        (rule(3, d1=100_000, l1=1e6), {99_999: 0, 100_000: 100_000, 2e6: 1e6}),
        (rule(4, d1=0.1, l1=500, tiv=1000), {300: 200, 900: 500}),
        (rule(5, d1=0.05, l1=0.3), {1000: 300}),
        (rule(5, d1=0.8, l1=0.3), {1000: 200}),
        (rule(6, d1=0.1, tiv=1000), {50: 0, 900: 800}),
        (rule(7, d1=50, d3=20, l1=100), {70: 50, 500: 100}),
        (rule(8, d1=5, d2=20, l1=100), {70: 50, 500: 100}),
        (rule(9, d1=0.05, l1=100_000), {4000: 0, 50_000: 45_000, 2e5: 100_000}),
        (rule(11, d2=70_000), {50_000: 0, 100_000: 30_000}),
        (rule(12, d1=100_000), {50_000: 0, 250_000: 150_000}),
        (rule(13, d1=15, d2=10, d3=20), {100: 85}),
        (rule(14, l1=100_000), {50_000: 50_000, 250_000: 100_000}),
        (rule(14, l1=0), {50_000: 0}),
        (rule(15, l1=0.3), {1000: 300}),
        (rule(15, d1=800, l1=0.3), {1000: 200}),
        (rule(16, d1=0.05), {1000: 950}),
        (rule(17, d1=0.1, a1=100, l1=500, s1=0.5), {400: 130, 1000: 250}),
        (rule(18, d1=0.1, a1=100, l1=500, s1=0.5, tiv=1000), {400: 100, 1000: 250}),
        (rule(19, d1=0.1, d2=20, d3=50), {100: 80, 300: 270, 1000: 950}),
        (rule(19, d1=0.1, d2=20, d3=0), {1000: 900}),
        (rule(20, d1=100), {100: 100, 101: 0}),
        (rule(21, d1=0.1, d2=20, d3=50, tiv=1000), {300: 250}),
        (rule(22, l1=100, s1=0.5, s2=0.8, s3=0.5), {100: 50 * 0.4, 1000: 100 * 0.4}),
        (rule(23, l1=100, s2=0.8, s3=0.5), {50: 20, 1000: 40}),
        (rule(24, a1=10, l1=100, s1=0.5, s2=0.8, s3=0.5), {20: 0, 100: 40 * 0.4, 1000: 40}),
        (rule(25, s1=0.5, s2=0.8, s3=0.5), {100: 20}),
        (rule(26, d1=30, d2=20, d3=50), {100: 70}),
        (rule(26, d1=0.1, d2=20, d3=50, l1=500), {100: 80, 300: 270, 1000: 500}),
        (
            step(27, payout_start=0.3, l1=250, scale_2=0.1, limit_2=10, scale_1=0.5),
            {100: 0, 200: (250 + 10) * 1.5, 600: 0},
        ),
        (step(28, payout_start=0.5, d1=20, trigger_end=1), {400: 180, 1000: 480}),
        (step(29, payout_start=0.3), {400: 300}),
        (step(30, payout_start=0.3, l1=200), {400: 60}),
        (step(31, payout_start=77), {400: 77}),
        (rule(32, trigger_start=100, payout_start=0.5, l1=200), {99: 0, 100: 50, 900: 200}),
        (rule(33, d1=0.1, l1=500), {100: 90, 1000: 500}),
        (rule(34, d1=10, a1=20, s1=0.5), {130: 50}),
        (rule(35, d1=0.1, d2=20, d3=50, l1=0.85), {100: 80, 1000: 850}),
        (rule(36, d1=10, d2=20, d3=0, l1=0.85), {100: 80, 1000: 850}),
        (step(37, payout_start=0.5, l1=150), {200: 100, 500: 150}),
        (rule(39, d1=100), {99: 0, 500: 500}),
        (rule(40, d1=10, l1=100), {50: 40, 500: 100}),
        (rule(41, l1=100), {50: 50, 500: 100}),
        (rule(100), {50: 50}),
        (rule(101, d1=10, l1=100, s1=0.5), {50: 20, 500: 50}),
        (rule(200, s1=0.5), {50: 25}),
    ],
    ids=lambda value: value.get("calcrule_id", ""),
)
def test_rule(profile, expected):
    assert paid(profile, losses(*expected)) == near(list(expected.values()))


def test_rule_38_adds_to_the_steps_before_it():
    triggers = {"trigger_start": 0, "trigger_end": 1}
    steps = [
        {"calcrule_id": 31, "payout_start": 100} | triggers,
        {"calcrule_id": 38, "scale_2": 0.3, "limit_2": 20, "scale_1": 0.1} | triggers,
    ]
    model = op("Programme", levels=[[{"id": 1, "items": [1], "profile": "p"}]], profiles={"p": steps}, tiv={"1": 1000})
    assert paid(model, losses(5, ItemId=[1])) == near([(100 + 20) * 1.1])


def sites(site_rule, policy_rule, *amounts):
    rows = losses(*amounts, Day=[1] * len(amounts), Site=list(range(len(amounts))))
    return paid(chain(site_rule | {"by": ["Site"]}, policy_rule), rows, by="Site")


def test_the_specifications_minimum_and_maximum_deductibles():
    assert sum(sites(rule(12, d1=30_000), rule(10, d3=40_000), 100_000, 100_000)) == near(200_000 - 40_000)
    assert sum(sites(rule(12, d1=30_000), rule(11, d2=70_000), 100_000, 100_000)) == near(200_000 - 70_000)


@pytest.mark.parametrize(
    ("amounts", "raised", "lowered"),
    [
        pytest.param((110, 110), 200, 200 - 30, id="at their limits"),
        pytest.param((60, 105), 145 + 15, 145 - 30, id="under limit"),
        pytest.param((130, 110), 200, 200 - (30 - 20), id="over limit"),
        pytest.param((130, 60), 150 + 10, 150 - (30 - 20), id="both"),
    ],
)
def test_the_four_cases_of_over_and_under_limit(amounts, raised, lowered):
    """Each site deducts 10 and is limited to 100. A maximum of 0 gives back 20, and a minimum of 50 takes 30 more."""
    site = rule(1, d1=10, l1=100)
    assert sum(sites(site, rule(10, d3=0), *amounts)) == near(raised)
    assert sum(sites(site, rule(11, d2=50), *amounts)) == near(lowered)


def test_what_a_maximum_gives_back_goes_by_under_limit():
    given = sites(rule(12, d1=10_000), rule(10, d3=500), 41_593, 1257, 1257, 467_590)
    assert given == pytest.approx([41_370.92, 1229.08, 1229.08, 467_367.92], abs=0.005)
    assert sites(rule(12, d1=100), rule(10, d3=20), 30, 50) == near([60 * 30 / 80, 60 * 50 / 80])


def test_tiv_from_a_column():
    rows = losses(100, 100, Day=[1, 1], Site=["a", "b"], Worth=[100, 500])
    assert paid(rule(6, d1=0.1, by="Site", tiv="Worth"), rows, by="Site") == near([90, 50])


def test_a_recovery_is_netted_against_its_items_loss_or_refused():
    rows = losses(100, -20, Day=[1, 1], Note=["loss", "salvage"])
    assert paid(rule(12, d1=40), rows, by="Note") == near([50, -10])
    with pytest.raises(gf.InputError, match="recovery of 20"):
        paid(rule(12, d1=40), losses(-20))


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (rule(42), "calcrule_id 42 is unknown"),
        (rule(250), "calcrule_id 250 is unknown"),
        (rule(1, d1=5), "calcrule 1 needs limit_1"),
        (rule(12, d1=5, l1=9), "does not use limit_1"),
        (rule(6, d1=0.1), "give tiv"),
    ],
)
def test_a_bad_profile(profile, message):
    with pytest.raises(gf.InputError, match=message):
        gf.load_model(profile)
