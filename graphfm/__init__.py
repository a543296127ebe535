"""Evaluate insurance and reinsurance contracts over catastrophe loss tables. See docs/reference/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphfm.version import VERSION

if TYPE_CHECKING:
    from graphfm import measures, treaties
    from graphfm.contracts.catalogue import register_operation
    from graphfm.contracts.dump import to_json
    from graphfm.contracts.load import load_model
    from graphfm.figures import Figures
    from graphfm.files.dialect import Dialect
    from graphfm.graph import ops
    from graphfm.graph.graph import Graph
    from graphfm.ledger.ledger import Ledger
    from graphfm.messages import InputError
    from graphfm.oed.run import run_oed
    from graphfm.results.answers import Comparison, Events
    from graphfm.results.comparing import compare
    from graphfm.results.evaluating import evaluate
    from graphfm.results.metrics import Metrics
    from graphfm.results.optimum import Optimum
    from graphfm.results.result import Result
    from graphfm.results.rollup import Rollup, read_rollup
    from graphfm.sources.opening import read_ledger

__version__ = VERSION
__all__ = [
    "Comparison",
    "Dialect",
    "Events",
    "Figures",
    "Graph",
    "InputError",
    "Ledger",
    "Metrics",
    "Optimum",
    "Result",
    "Rollup",
    "compare",
    "evaluate",
    "load_model",
    "measures",
    "ops",
    "read_ledger",
    "read_rollup",
    "register_operation",
    "run_oed",
    "to_json",
    "treaties",
]

# Loaded on first use, since numba and polars take most of a second to import.
_HOMES = {
    "contracts.catalogue": ["register_operation"],
    "contracts.dump": ["to_json"],
    "contracts.load": ["load_model"],
    "files.dialect": ["Dialect"],
    "graph.graph": ["Graph"],
    "ledger.ledger": ["Ledger"],
    "sources.opening": ["read_ledger"],
    "messages": ["InputError"],
    "oed.run": ["run_oed"],
    "figures": ["Figures"],
    "results.metrics": ["Metrics"],
    "results.rollup": ["Rollup", "read_rollup"],
    "results.evaluating": ["evaluate"],
    "results.answers": ["Comparison", "Events"],
    "results.comparing": ["compare"],
    "results.optimum": ["Optimum"],
    "results.result": ["Result"],
}
_MODULES = {"measures": "measures", "ops": "graph.ops", "treaties": "treaties"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"graphfm.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"graphfm.{home}"), name)
    raise AttributeError(f"module 'graphfm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
