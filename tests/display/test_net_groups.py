"""The groups of a book's net, as the terminal shows them."""

from support import YEAR, op

import graphfm as gf


def test_a_net_groups_contribution_stands_under_the_net_tvar(write):
    contracts = [op("Layer", id="a", meta={"Desk": "A"})]
    book = op("Book", contracts=contracts, retro=[[op("QuotaShare", id="q", share=0.25, **YEAR)]])
    metrics = gf.evaluate(book, write("l.csv", "Trial,Day,EventId,Loss\n1,5,1,100\n"), trials=2).metrics(2, by="Desk")
    (tails,) = (panel for panel in metrics.panels() if panel.title == "Tail of the loss")
    assert list(tails.header[-2:]) == ["Of book TVaR", "Of net TVaR"]
    parts = {row[0]: list(row[-2:]) for row in tails.rows}
    assert (parts["book (Desk=A)"], parts["net (Desk=A)"]) == (["100.00", ""], ["", "75.00"])
