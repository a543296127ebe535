"""Finds the problems of a model that show without a ledger, or else says what it holds."""

from collections.abc import Mapping, Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from graphfm.contracts.builders import Builders
from graphfm.contracts.cases import read_cases
from graphfm.contracts.catalogue import SUFFIX, TESTS_SUFFIX, Catalogue
from graphfm.contracts.expand import Expander
from graphfm.contracts.load import holds_fm_files, load_model
from graphfm.files.dialect import Dialect
from graphfm.files.folders import numbered_parts
from graphfm.files.paths import as_path, in_template
from graphfm.files.patterns import pattern_of
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet
from graphfm.messages import InputError, Problems, hushed, suggest, warn
from graphfm.sources.views.reading import read_view


def is_portfolio(path: Path) -> bool:
    return path.is_dir() and not holds_fm_files(path)


def check_folder(path: Path, rates: Any, dialect: Dialect, chosen: Mapping[str, Any]) -> str:
    """Checks a folder of OED files. `chosen` names any that the user gave by flag."""
    from graphfm.oed.graph import check_portfolio
    from graphfm.oed.portfolio import read_portfolio

    return check_portfolio(read_portfolio(path, rates, dialect, chosen))


def check_graph(path: Path, graph: Graph, dialect: Dialect) -> str:
    if path.is_dir():
        from graphfm.oasis.files import read_xref

        read_xref(path, dialect)
    loss_sets = [(name, op) for op, name, _ in graph.vertices if isinstance(op, LossSet)]
    readers = [(name, op.path) for name, op in loss_sets if op.path and not op.model]
    if lost := [
        f"{path}: vertex {name!r} reads {file}, which does not exist. Check its path."
        for name, file in readers
        if not _exists(as_path(file))
    ]:
        raise InputError(*lost)
    for op in dict.fromkeys(op for _, op in loss_sets):
        _check_written_losses(op, dialect)
    warn_of_terms_in_tags(graph)
    counts = {"contracts": len(graph.all_contracts), "vertices": len(graph.vertices), "edges": len(graph.edges)}
    holds = ", ".join(f"{name} {count:,}" for name, count in counts.items())
    return f"{holds}. Its loss files exist, but were not read: check each by itself" if readers else holds


def _check_written_losses(op: LossSet, dialect: Dialect) -> None:
    """Its model and its view are written by hand, as the contracts are."""
    if op.model:
        from graphfm.sources.models.opening import read_model  # It needs scipy.

        read_model(op.document, op.path)
    if op.view:
        read_view(op.view_table, dialect)


def holds_templates(path: Path) -> bool:
    return path.is_dir() and any(any(path.glob(f"{inner}*{SUFFIX}")) for inner in ("", "templates/"))


def check_templates(folder: Path, others: Sequence[Path]) -> str:
    """Their syntax, their schemas, the names that they use, and what they write for their tests' contracts."""
    folders = [each.resolve() for each in (folder, *others)]
    catalogue, problems = Catalogue([folder, *others]), Problems()
    expander = Expander(catalogue, Builders(folder, catalogue.folders, None, None))
    own = {name: path for name, path in catalogue.templates.items() if path.is_relative_to(folder)}
    for name, path in own.items():
        try:
            fields = ["contract", *expander.validator(name).fields]
            expander.sandbox.check(path)
            for variable in sorted(expander.sandbox.variables(path).difference(fields)):
                warn(f"template {path}: {variable!r} is no field of its schema. {suggest(variable, fields)}")
        except InputError as error:
            problems += error.problems
    problems.raise_any()
    cases = read_cases(folder)
    for file, case in cases:
        try:
            with chdir(file.parent), hushed(), in_template():  # A case's paths start from its file.
                load_model(case.contract, folders, rates=case.rates)
        except InputError as error:
            problems += [f"{file}, case {case.name!r}: {problem}" for problem in error.problems]
    problems.raise_any()
    untried = sum(not path.with_name(name + TESTS_SUFFIX).exists() for name, path in own.items())
    summary = f"templates {len(own):,}, test cases {len(cases):,}"
    return f"{summary}; what {untried:,} with no tests file write is not checked" if untried else summary


def warn_of_terms_in_tags(graph: Graph) -> None:
    """Warns of every tag that looks like a term, since no run shows which are used as tags."""
    for tag in graph.table_tags:
        if tag.warning:
            warn(f"{tag.table}: {tag.warning}")


def _exists(table: Path) -> bool:
    pattern = pattern_of(table)
    return pattern.root.is_dir() if pattern else table.exists() or bool(numbered_parts(table))
