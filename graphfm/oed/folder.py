"""Which tables of a folder are a portfolio's four files. They are known by their headers."""

from collections.abc import Mapping
from pathlib import Path

from graphfm.files.dialect import Dialect
from graphfm.files.table import SUFFIXES, Table
from graphfm.files.text import reading
from graphfm.messages import InputError, hushed, listed, warn
from graphfm.names import normalise_name
from graphfm.oed.fields import FILES, OLDER_NAMES, TIVS

Chosen = Mapping[str, str | Path | None]
"""For some of location, account, ri_info and ri_scope: the file that the user names."""

_USUAL_NAMES = {
    "location": ("location", "locations", "loc", "SourceLocOED"),
    "account": ("account", "accounts", "acc", "SourceAccOED"),
    "ri_info": ("ri_info", "reins_info", "SourceReinsInfoOED"),
    "ri_scope": ("ri_scope", "reins_scope", "SourceReinsScopeOED"),
}
_NEWER = {normalise_name(old): normalise_name(new) for new, old in OLDER_NAMES.items()}
_KNOWN = {normalise_name(name) for fields in FILES.values() for name in fields} | _NEWER.keys()
_RESULT_HEADERS = {"trial", "period", "eventid", "loss", "groundup", "lossgul", "itemid", "summaryid", "outputid"}
"""Losses, results and Oasis's maps have OED's keys too."""
_HEADERS_OF_OTHER_CLASSES = {
    "cyber": {"annualrevenue", "polded", "pollimitnpbi", "pollimitcbi", "patchpolicy"},
    "liability": {"coverageclassdescription", "polcoverage", "coveragetrigger", "polsir", "defencecost"},
}


def find_files(folder: Path, chosen: Chosen, dialect: Dialect | None) -> dict[str, Path | None]:
    paths = {kind: _named(folder, chosen.get(kind)) for kind in FILES}
    headers, faults = _read_headers(_candidates(folder, paths), dialect)
    kinds = {file: _kind(names) for file, names in headers.items()}
    for kind in FILES:
        if paths[kind] is None:
            paths[kind] = _choose(folder, kind, kinds)
    unknown = {file: names for file, names in headers.items() if not kinds[file]}
    if paths["account"] and not paths["location"]:
        _refuse_other_classes(paths["account"], _headers(paths["account"], dialect))
    if missing := [kind for kind in ("location", "account") if paths[kind] is None]:
        raise InputError(*(no_file(folder, kind) + _nearest(kind, unknown) for kind in missing), *faults)
    if not paths["ri_info"]:
        _warn_of_missed_treaties(folder, paths, unknown, faults)
    return paths


def _candidates(folder: Path, named: Mapping[str, Path | None]) -> list[Path]:
    """The folder's tables that could be one of the files that the user has not named."""
    with reading(folder):
        tables = [file for file in sorted(folder.iterdir()) if _stem(file) and not file.name.startswith((".", "~$"))]
    if all(named.values()):
        return []
    taken = {path.resolve() for path in named.values() if path}
    return [file for file in tables if file.resolve() not in taken]


def _read_headers(files: list[Path], dialect: Dialect | None) -> tuple[dict[Path, set[str]], list[str]]:
    """The headers of each file, and why any could not be read. That is no error yet: it may not be an OED file."""
    headers: dict[Path, set[str]] = {}
    faults = []
    for file in files:
        try:
            headers[file] = _headers(file, dialect)
        except InputError as error:
            headers[file] = set()
            if _has_content(file):
                faults.append(f"a table is not read: {error}")
    return headers, faults


def _warn_of_missed_treaties(
    folder: Path, paths: Mapping[str, Path | None], unknown: Mapping[Path, set[str]], faults: list[str]
) -> None:
    unread = [file for file, names in unknown.items() if names and file not in paths.values()]
    lacking = [f"{file.name} is not read, as it lacks OED's headers." for file in unread if _is_like_ri(file)]
    for fault in [*faults, *lacking]:
        warn(f"{folder}: no treaties were found, and {fault} See --ri-info and --ri-scope.")


def no_file(folder: Path, kind: str) -> str:
    needed = listed(name for name, field in FILES[kind].items() if field.required)
    return f"{folder}: there is no {kind} file, with {needed}. Add one, or name it with {_flag(kind)}."


def _nearest(kind: str, headers: Mapping[Path, set[str]]) -> str:
    """Points to a table that has most of the headers."""
    needed = {name: normalise_name(name) for name, field in FILES[kind].items() if field.required}
    fields = {*map(normalise_name, FILES[kind])}
    file = max(headers, key=lambda file: len(headers[file] & fields), default=None)
    if file is None or len(headers[file] & fields) <= 3:
        return ""
    lacking = [name for name in needed if needed[name] not in headers[file]]
    return f" {file.name} lacks {listed(lacking)}." if lacking else ""


def _flag(kind: str) -> str:
    return "--" + kind.replace("_", "-")


def _named(folder: Path, given: str | Path | None) -> Path | None:
    if given is None:
        return None
    return folder / given if not Path(given).exists() and (folder / given).exists() else Path(given)


def _stem(file: Path) -> str | None:
    """The normalised name without its suffix, or None if the file is no table."""
    for suffix in SUFFIXES:
        if file.name.lower().endswith(suffix):
            return normalise_name(file.name[: -len(suffix)])
    return None


def _is_like_ri(file: Path) -> bool:
    return any(word in normalise_name(file.name) for word in ("scope", "reins", "riinfo"))


def _has_content(file: Path) -> bool:
    return file.is_dir() or (file.is_file() and file.stat().st_size > 8)


def _headers(file: Path, dialect: Dialect | None) -> set[str]:
    with hushed():
        columns = Table(file, _KNOWN, dialect).columns if file.is_dir() or file.is_file() else []
    return {_NEWER.get(normalise_name(column), normalise_name(column)) for column in columns}


def _kind(headers: set[str]) -> str | None:
    if headers & _RESULT_HEADERS:
        return None
    if "reinsnumber" in headers:
        return "ri_info" if headers & {"reinstype", "inuringpriority"} else "ri_scope"
    if {"accnumber", "locnumber"} <= headers:
        return "location" if headers & {*map(normalise_name, TIVS), "locperilscovered"} else None
    return "account" if {"accnumber", "polnumber"} <= headers else None


def _choose(folder: Path, kind: str, kinds: Mapping[Path, str | None]) -> Path | None:
    """If several files fit, the one with a usual name is taken.

    If none fits, a file with a usual name and unknown headers is taken, so that reading it says what is wrong.
    """
    fitting = [file for file in kinds if kinds[file] == kind]
    for name in _USUAL_NAMES[kind]:
        named = [
            file for file in fitting or kinds if _stem(file) == normalise_name(name) and kinds[file] in (kind, None)
        ]
        if len(named) == 1 and (others := [file.name for file in fitting if file not in named]):
            warn(f"{named[0]} is read as the {kind} file, and not {listed(others)}. See {_flag(kind)}.")
        if named:
            fitting = named
            break
    if len(fitting) > 1:
        raise InputError(
            f"{folder}: {listed(file.name for file in fitting)} could each be the {kind} file. "
            f"Choose one with {_flag(kind)}, or with {kind} in an OEDPortfolio."
        )
    return next(iter(fitting), None)


def _refuse_other_classes(account: Path, headers: set[str]) -> None:
    kind = max(_HEADERS_OF_OTHER_CLASSES, key=lambda kind: len(_HEADERS_OF_OTHER_CLASSES[kind] & headers))
    if _HEADERS_OF_OTHER_CLASSES[kind] & headers:
        raise InputError(
            f"{account}: this is a {kind} portfolio, with no locations. That is valid OED, but unsupported: graphfm "
            "applies OED terms to property locations. Write its layers as a table of contracts instead."
        )
