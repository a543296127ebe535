"""How often, and by how much, the optimiser misses the best of every combination on small books.

python benchmarks/misses.py [BOOKS]
"""

import logging
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from reference_shares import HARD, hard_case

logging.getLogger("graphfm").setLevel(logging.ERROR)
for kind in HARD:
    cases = [hard_case(kind, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 40)]
    misses = [miss for found, best in cases if (miss := 1 - found.after.net_result / (best or 1)) > 1e-9 and best]
    print(f"{kind}: {len(misses)} of {len(cases)} missed, by at most {max(misses, default=0):.2%}", flush=True)
