"""A tower on simulated claims, in numpy. It prints each layer's mean loss and 1-in-200 AEP.

python benchmarks/claims_in_numpy.py BOOK.json MODEL.json TRIALS
"""

import json
import sys
from pathlib import Path

import numpy as np

YEARS_AT_A_TIME = 100_000


def annual_losses(layers: list[dict], line: dict, years: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Each layer has one free reinstatement."""
    year_of_claim = np.arange(years).repeat(rng.poisson(line["count"]["mean"], years))
    sizes = rng.pareto(line["severity"]["alpha"], len(year_of_claim)) * line["severity"]["scale"]
    found = []
    for layer in layers:
        in_layer = (sizes - layer["attachment_value"]).clip(0, layer["limit_value"])
        found.append(np.bincount(year_of_claim, in_layer, years).clip(None, 2 * layer["limit_value"]))
    return found


if __name__ == "__main__":
    book, model = (json.loads(Path(name).read_text()) for name in sys.argv[1:3])
    trials, generator = int(sys.argv[3]), np.random.default_rng(0)
    losses = np.empty((len(book), trials))
    for first in range(0, trials, YEARS_AT_A_TIME):
        part = losses[:, first : first + YEARS_AT_A_TIME]
        part[:] = annual_losses(book, model["lines"][0], part.shape[1], generator)
    print(json.dumps([{"mean": own.mean(), "aep": np.quantile(own, 0.995)} for own in losses]))
