"""The peer for the optimiser: a book's losses by trial in polars, and then Rockafellar and Uryasev's LP in HiGHS.

python benchmarks/shares_in_highs.py BOOK.json TRIALS MAXIMUM

It prints the highest mean result at which the 1-in-100 AEP TVaR is at most MAXIMUM.
"""

import json
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
from assumed_in_polars import KEY, tower
from scipy import sparse
from scipy.optimize import linprog

MILLION = 1e6


def losses_and_profits(book: Path, trials: int) -> tuple[sparse.csr_array, np.ndarray]:
    """At the shares written, in millions. Each layer has one reinstatement at 100%."""
    columns, profits = [], []
    for name, group in groupby(json.loads(book.read_text()), lambda terms: terms["losses"]):
        layers = list(group)
        years = tower(book.parent / name, layers).drop(KEY[1:]).group_by("Trial").sum()
        for terms in layers:
            paid = years.filter(years[terms["id"]] > 1e-3)
            loss, rows = paid[terms["id"]].to_numpy(), paid["Trial"].to_numpy() - 1
            reinstated = (loss / (terms["limit_value"] * terms["share"])).clip(0, 1).sum() / trials
            income = terms["premium_value"] * terms["share"] * (1 + reinstated - terms["brokerage"])
            profits.append((income - loss.sum() / trials) / MILLION)
            columns.append(sparse.csc_array((loss / MILLION, (rows, np.zeros_like(rows))), (trials, 1)))
    return sparse.hstack(columns, format="csr"), np.array(profits)


if __name__ == "__main__":
    count = int(sys.argv[2])
    table, profit = losses_and_profits(Path(sys.argv[1]), count)
    # After the parts of the shares come the VaR, and each trial's excess over it.
    excess = sparse.hstack([table, np.full((count, 1), -1.0), -sparse.eye_array(count)])
    tail_mean = np.concatenate([np.zeros(len(profit)), [1], np.full(count, 100 / count)])
    best = linprog(
        np.pad(-profit, (0, count + 1)),
        sparse.vstack([excess, tail_mean[None]], format="csc"),
        np.append(np.zeros(count), float(sys.argv[3]) / MILLION),
        bounds=[(0, 1)] * len(profit) + [(None, None)] + [(0, None)] * count,
        method="highs-ds",
    )
    print(-best.fun * MILLION)
