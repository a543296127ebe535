"""Random books for the optimiser, and their best shares by a plain LP and by trying every combination."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import linprog
from support import op

import graphfm as gf


class Book(NamedTuple):
    losses: np.ndarray
    """By trial, occurrence and contract, at 100%."""
    premiums: np.ndarray
    weights: np.ndarray | None

    @classmethod
    def drawn(cls, seed, contracts, trials, is_weighted=False):
        random = np.random.default_rng(seed)
        size = random.lognormal(2, 1, (trials, 2, 1)) * random.gamma(2, 0.5, (trials, 2, contracts))
        losses = (size * (random.random(size.shape) < 0.4)).round(2)
        weights = random.uniform(0.3, 1.7, trials) if is_weighted else None
        premiums = (losses.sum(axis=1).mean(axis=0) * random.uniform(0.9, 2, contracts)).round(2) + 0.01
        return cls(losses, premiums, None if weights is None else weights / weights.sum())

    def evaluated(self, fields=(), retro=()):
        trials = len(self.losses)
        trial, event, number = (each.ravel() for each in np.indices(self.losses.shape))
        rows = pl.DataFrame(
            {"Trial": trial + 1, "Day": event + 1, "EventId": event, "N": number, "Loss": self.losses.ravel()}
        )
        rows = rows if self.weights is None else rows.with_columns(Weight=self.weights[trial])
        contracts = [
            op("Layer", id=f"c{n}", where=f"N = {n}", premium_value=premium, meta={"Desk": "AB"[n % 2]}, **dict(fields))
            for n, premium in enumerate(self.premiums.tolist())
        ]
        return gf.evaluate(op("Book", contracts=contracts, retro=list(retro)), rows, trials=trials)

    def measure(self, by_occurrence, name, period):
        losses = by_occurrence.max(axis=1) if name.startswith("oep") else by_occurrence.sum(axis=1)
        return ord_figures(losses, period, self.weights)[name.endswith("tvar")]

    def best_of_all(self, step, name, period, maximum, retro=None):
        """`retro` is an attachment, a limit and a premium. Its placement takes the same steps."""
        best, grid = -math.inf, np.arange(0, 1 + 1e-9, step)
        for *shares, placed in product(*[grid] * len(self.premiums), grid if retro else [0]):
            net, income = self.losses @ shares, self.premiums @ shares
            if retro:
                net, income = net - placed * (net - retro[0]).clip(0, retro[1]), income - placed * retro[2]
            profit = income - np.average(net.sum(axis=1), weights=self.weights)
            if profit > best and self.measure(net, name, period) <= maximum * (1 + 1e-9):
                best = profit
        return best

    def best_by_lp(self, limits, kept=1.0):
        """Rockafellar and Uryasev's. A limit is a period, a maximum, a mask of contracts, and whether it is of OEP.

        `kept` is the part of each contract that a quota share leaves.
        """
        trials, _, count = self.losses.shape
        size, rows, room = count + len(limits) * (trials + 1), [], []
        for number, (period, maximum, mask, is_oep) in enumerate(limits):
            first, losses = count + number * (trials + 1), self.losses * mask * kept
            for trial in range(trials):
                for loss in losses[trial] if is_oep else [losses[trial].sum(axis=0)]:
                    rows.append(np.zeros(size)), room.append(0)
                    rows[-1][:count], rows[-1][[first, first + 1 + trial]] = loss, -1
            rows.append(np.zeros(size)), room.append(maximum)
            rows[-1][first], rows[-1][first + 1 : first + 1 + trials] = 1, period / trials
        profits = np.pad((self.premiums - self.losses.sum(axis=1).mean(axis=0)) * kept, (0, size - count))
        bounds = [(0, 1)] * count + ([(None, None)] + [(0, None)] * trials) * len(limits)
        return -linprog(-profits, rows, room, bounds=bounds).fun


def ord_figures(losses, period, weights):
    """The VaR and the TVaR, as docs/reference/metrics.md defines them."""
    order = np.argsort(-losses, kind="stable")
    chances = np.full(len(losses), 1 / len(losses)) if weights is None else weights[order]
    ranked, reached = losses[order], chances.cumsum()
    k = int(np.argmax(reached >= (1 - 1e-9) / period))
    var = ranked[k]
    if k and var:
        var += (ranked[k - 1] - var) * (period - 1 / reached[k]) / (1 / reached[k - 1] - 1 / reached[k])
    return var, (ranked[:k] @ chances[:k] + var * chances[k]) / reached[k]


HARD = {
    "steps": ("aep_tvar", 10, False, False),
    "VaR": ("aep", 10, False, False),
    "VaR of an occurrence": ("oep", 7, False, False),
    "uneven weights": ("aep_tvar", 10, True, False),
    "a period that does not divide the trials": ("aep_tvar", 7, False, False),
    "excess retro": ("aep_tvar", 10, False, True),
}
"""A measure, its period, and whether the book has weights and retro."""


def hard_case(kind, seed):
    """The optimiser's answer on five contracts in quarters, or four and a retro; and the best profit that there is."""
    name, period, is_weighted, has_retro = HARD[kind]
    book = Book.drawn(seed, 4 if has_retro else 5, 40, is_weighted)
    gross = book.losses.sum(axis=2)
    maximum, retro, covers = round(0.5 * book.measure(gross, name, period), 2), None, []
    if has_retro:
        attachment = round(float(np.quantile(gross, 0.7)), 1)
        retro = (
            attachment,
            2 * attachment,
            round(1.1 * (gross / 2 - attachment).clip(0, 2 * attachment).sum() / 40, 2) + 0.1,
        )
        covers = [
            op(
                "Layer",
                id="r",
                attachment_value=retro[0],
                limit_value=retro[1],
                premium_value=retro[2],
                share_step=0.25,
            )
        ]
    found = book.evaluated({"share_step": 0.25}, covers).optimise(f"net:{name}@{period}={maximum}")
    return found, book.best_of_all(0.25, name, period, maximum, retro)
