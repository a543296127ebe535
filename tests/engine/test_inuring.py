"""What each stage of inuring leaves for the next."""

import pytest
from support import YEAR, chain, evaluate, losses, near, op, paid

import graphfm as gf


def test_a_recovery_nets_against_its_loss_after_an_hours_clause():
    first = chain(op("HoursClause", hours=72), op("Layer", limit_value=150))
    rows = losses(100, 100, EventId=[1, 1])
    assert paid(op("Inuring", output="net", stages=[[first]]), rows) == near([25, 25])
    late = op("Layer", inception_date=rows["Time"][1], expiration_date=YEAR["expiration_date"])
    assert evaluate(op("Inuring", stages=[[first], [late]]), rows).metrics().results[0].loss == near(150 + 25)


def test_a_recovery_that_has_lost_its_columns_is_refused():
    first, rows = chain(op("Projection", columns=[]), op("Layer", limit_value=50)), losses(100, Risk=[1], EventId=[1])
    with pytest.raises(gf.InputError, match="'Risk', which the rows of a projection lack"):
        evaluate(op("Inuring", stages=[[first], [op("PerRisk", by="Risk")]]), rows)
    with pytest.raises(gf.InputError, match="'Risk', which the rows of a projection lack"):
        evaluate(op("Inuring", output="net", stages=[[first]]), rows).metrics(by="Risk")
    with pytest.raises(gf.InputError, match="cannot be netted"):
        evaluate(op("Inuring", stages=[[chain(op("HoursClause", hours=1), first)], [op("Layer")]]), rows)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["retro", "Inuring"])
def test_many_filtered_stages_each_see_what_the_others_left(place):
    """A plan that doubled with each stage would have a million million steps."""
    stages = [[op("QuotaShare", **YEAR, share=0.1, where=f"Desk <= {n % 4}")] for n in range(40)]
    rows = losses(100, 200, 300, 400, Desk=[0, 1, 2, 3])
    left = 100 * 0.9**40 + 200 * 0.9**30 + 300 * 0.9**20 + 400 * 0.9**10
    if place == "retro":
        found = evaluate(op("Book", contracts=[op("LossSet")], retro=stages), rows).metrics().net
    else:
        (found,) = evaluate(op("Inuring", stages=stages, output="net"), rows).metrics().results
    assert found.loss == near(left)
