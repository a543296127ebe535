"""What templates may ask for beyond their fields: tables too large to write as text, and the files behind them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path, in_template, is_url, local_path
from graphfm.graph.graph import Graph
from graphfm.graph.ops import Operation
from graphfm.messages import InputError, quoted


class Builders:
    """A template gets a number for each thing built, and places it with `{"_built": number}`."""

    def __init__(
        self, base: Path, folders: Sequence[Path], rates: Any, dialect: Dialect | None, by_building: bool = False
    ) -> None:
        self._by_building = by_building
        self.pools_buildings = False
        """Whether some OED location's buildings were taken as one, so that `by_building` would change the graph."""
        self._base, self._folders, self._rates, self._dialect = base, folders, rates, dialect
        self.document: Any = None
        """All that the user wrote."""
        self._built: list[Operation | Graph] = []
        self._paths: dict[str, Path] = {}
        self.files: list[Path] = []
        self.is_tracing = False
        """No builder may run while a template is traced, since what it makes cannot be replayed."""
        builders: dict[str, Callable[..., Any]] = {
            "calcrule_terms": self._calcrule_terms,
            "programme_levels": self._programme_levels,
            "oed_graph": self._oed_graph,
        }
        self.functions = {name: partial(self._call, builder) for name, builder in builders.items()}

    def _call(self, builder: Callable[..., Any], *arguments: Any) -> Any:
        if self.is_tracing:
            raise InputError("a builder cannot be traced.")
        return builder(*arguments)

    def built(self, number: Any) -> Operation | Graph:
        if type(number) is not int or not 0 <= number < len(self._built):
            raise InputError(f"_built is {quoted(number)}. Give a number that a builder returned.")
        return self._built[number]

    def path(self, text: str) -> Path:
        """A file that the model names, relative to it. One that only a template names must be in a template folder."""
        if is_url(text):
            return self._url(text)
        if text in self._written:
            if text not in self._paths:
                is_from_windows = "\\" in text and not (self._base / text).exists()
                self._paths[text] = (self._base / (text.replace("\\", "/") if is_from_windows else text)).resolve()
            return self._paths[text]
        for folder in self._folders:
            path = (folder / text).resolve()
            if path.is_relative_to(folder.resolve()) and path.exists():
                _check_links(path, folder.resolve())
                return path
        raise InputError(f"the path {quoted(text)} is not in the template folders. Make it a field of the contract.")

    def _url(self, text: str) -> Path:
        """A template of the user's own can only pass on one that a contract within its fields has named."""
        if text not in self._paths:
            with in_template(text not in self._written):
                self._paths[text] = as_path(text)
        return self._paths[text]

    @cached_property
    def _written(self) -> set[str]:
        return _strings(self.document)

    def _keep(self, made: Operation | Graph) -> int:
        self._built.append(made)
        return len(self._built) - 1

    # The builders import Oasis and OED themselves, since treaties load faster without them.

    def _calcrule_terms(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        from graphfm.oasis.inline import calcrule_terms

        return calcrule_terms(fields)

    def _programme_levels(self, fields: Mapping[str, Any]) -> list[int]:
        from graphfm.oasis.files import read_programme
        from graphfm.oasis.inline import inline_programme

        if (fields["path"] is None) == (fields["levels"] is None):
            raise InputError("give either path, or levels with their profiles.")
        if fields["path"] is None:
            programme = inline_programme(fields["levels"], fields["profiles"] or {}, fields["tiv"])
        elif fields["profiles"] or fields["tiv"]:
            raise InputError("with path, profiles and TIVs come from the files. Remove profiles and tiv.")
        else:
            programme = read_programme(local_path(self.path(fields["path"])), self._dialect)
        self.files += programme.files
        levels = programme.terms(fields["allocation"], fields["item"], fields["by_layer"], fields["currency"])
        return [self._keep(level) for level in levels]

    def _oed_graph(self, path: str, output: str, fields: Mapping[str, Any] | None = None) -> int:
        from graphfm.oed.exposure import buildings_of
        from graphfm.oed.fields import FILES
        from graphfm.oed.graph import portfolio_graph
        from graphfm.oed.portfolio import read_portfolio

        given, folder = fields or {}, local_path(self.path(path))
        chosen = {kind: self._file_of(given[kind], folder) for kind in FILES if given.get(kind)}
        portfolio = read_portfolio(folder, self._rates, self._dialect, chosen)
        by_building = self._by_building or bool(given.get("by_building"))
        self.files += portfolio.files
        self.pools_buildings |= not by_building and bool((buildings_of(portfolio) > 0).any())
        return self._keep(portfolio_graph(portfolio, output, by_building))

    def _file_of(self, text: str, folder: Path) -> Path:
        """Relative to the model, or else to the portfolio's folder."""
        path = local_path(self.path(text))
        is_inside = text in self._written and not path.exists() and (folder / text).exists()
        return folder / text if is_inside else path


def _check_links(path: Path, root: Path) -> None:
    """The parts of a folder, and the files that are read beside a table, may be links that lead elsewhere."""
    reached = [path]
    for place in reached:
        for link in filter(Path.is_symlink, place.rglob("*") if place.is_dir() else _companions(place)):
            target = link.resolve()
            if not target.is_relative_to(root):
                raise InputError(f"{link} leads out of the template folders. Copy it in, or make the path a field.")
            if target.is_dir() and target not in reached:
                reached.append(target)


def _companions(table: Path) -> list[Path]:
    return [*table.parent.glob("periods.*"), *table.parent.glob("*summary-info*")]


def _strings(document: Any) -> set[str]:
    found, pending = set(), [document]
    for value in pending:
        if isinstance(value, str):
            found.add(value)
        elif isinstance(value, (list, dict)):
            pending += value.values() if isinstance(value, dict) else value
    return found
