"""Draws the claims of a line."""

import numpy as np

from graphfm.jit import Longs, OutFloats, OutLongs, costing
from graphfm.sources.hashing import hashed, uniform

_FIRST_ID, _IDS = 10**14, np.uint64(9 * 10**14)
"""A ClaimId has 15 digits, which a spreadsheet keeps."""


@costing(8)
def draw_claims(
    state: Longs, count: Longs, most: float, year: OutLongs, claim_id: OutLongs, fraction: OutFloats, chance: OutFloats
) -> int:
    """Draws each year's claims whose `chance` of being passed is under `most`, and returns their count.

    A claim's numbers follow from its year's state and its place among that year's claims.
    """
    n = 0
    for i in range(state.size):
        for place in range(count[i]):
            year[n], claim_id[n], chance[n] = i, place, uniform(state[i], place + 1)
            n += chance[n] < most
    for i in range(n):
        claim = hashed(state[year[i]], claim_id[i] + 1)
        claim_id[i], fraction[i] = _FIRST_ID + np.int64(claim % _IDS), uniform(claim, 0)
    return n
