"""The mean sample of an ORD table, which is run beside its other samples for the EPT and ALT."""

import pytest
from support import near, op

import graphfm as gf

SPLT = """Period,PeriodWeight,EventId,Month,Day,Hour,Minute,SummaryId,SampleId,Loss
1,0.75,1,1,1,0,0,1,-1,100
1,0.75,1,1,1,0,0,1,1,80
1,0.75,1,1,1,0,0,1,2,100
2,0.25,2,1,1,0,0,1,-1,500
2,0.25,2,1,1,0,0,1,1,400
2,0.25,2,1,1,0,0,1,2,700
"""


@pytest.mark.parametrize("files", [1, 2])
def test_it_keeps_the_uneven_weights_of_its_periods(write, files):
    book = [op("Layer", losses=str(write(f"{number}.csv", SPLT))) for number in range(files)]
    _, alt = gf.evaluate(book, trials=2, samples=2).ord_tables([2])
    of_mean_sample = 0.75 * 100 + 0.25 * 500
    of_samples = 0.75 * (80 + 100) / 2 + 0.25 * (400 + 700) / 2
    assert alt.filter(SummaryId=1)["MeanLoss"].to_list() == near([of_mean_sample, of_samples])
