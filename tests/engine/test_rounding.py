"""The rounding of floats decides no attachment, exhaustion or worst trial."""

import polars as pl
from support import chain, evaluate, losses, near, op


def test_rounding_picks_no_branch():
    def figures(model, *amounts):
        return evaluate(model, losses(*amounts)).metrics().results[0]

    annual = op("AggregateCoverage", attachment=1e7 + 0.1, allocation="chronological")
    assert figures(annual, 1e7 - 0.2, 0.3).attachment_probability == 0
    assert figures(op("Layer", attachment_value=1e7, limit_value=0.1), 1e7 + 0.1).exhaustion_probability == 1
    assert (
        figures(chain(op("AggregateLimit", limit=100), op("OccurrenceLimit", limit=80)), 60, 60).exhaustion_probability
        == 1
    )
    rows = pl.DataFrame({"Trial": [1, 2, 2], "Time": [0, 0, 1], "R": list("ABB"), "Value": [-0.3, -0.1, -0.2]})
    book = evaluate([op("Layer", where=f"R = '{name}'") for name in "AB"], rows, 2).metrics([2])
    assert [each.tail[0].contribution for each in book.results] == near([0.3, 0])
