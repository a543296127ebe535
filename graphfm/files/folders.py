"""Which files of a folder are the parts of its table, and what the folders below it say of their rows."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

from graphfm.files import delta
from graphfm.files.patterns import Pattern, pattern_of
from graphfm.files.text import reading
from graphfm.files.uploads import UNFINISHED
from graphfm.files.writer import PARQUET
from graphfm.messages import InputError, listed, warn

Partition = dict[str, str | None]

_TABLES = (".csv", ".csv.gz", ".xlsx")
_MARKER = re.compile(r"_(common_)?metadata|_SUCCESS|.*\.crc|.*_\$folder\$|\._.*|Thumbs\.db|desktop\.ini")
_COPY = re.compile(r"(\.(bak|backup|old|orig|tmp|temp|partial|crdownload|inprogress|_copying_)|~)$", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<whole>.+\.parquet)\.(?P<number>\d{1,9})of(?P<count>\d{1,9})", re.IGNORECASE)
_NULL = ("", "__HIVE_DEFAULT_PARTITION__")


def is_parquet(file: Path) -> bool:
    """By its name, or else by its first bytes. A pipe is not looked into, as that would use them up."""
    if file.name.lower().endswith(PARQUET):
        return True
    with reading(file):
        if not file.is_file():
            return False
        with file.open("rb") as stream:
            return stream.read(4) in (b"PAR1", b"PARE")


def numbered_parts(path: Path) -> list[Path]:
    """For x.parquet, where there is none: x.parquet.1of2 and x.parquet.2of2."""
    if path.exists() or not path.parent.is_dir():
        return []
    with reading(path.parent):
        matches = {file: _NUMBERED.fullmatch(file.name) for file in path.parent.iterdir()}
    return [file for file, match in matches.items() if match and match["whole"] == path.name]


def _check_numbers(parts: Iterable[Path]) -> None:
    sets: dict[tuple[Path, int], set[int]] = {}
    for file in parts:
        if named := _NUMBERED.fullmatch(file.name):
            name, number, count = named["whole"], int(named["number"]), int(named["count"])
            sets.setdefault((file.with_name(name), count), set()).add(number)
    for (whole, count), numbers in sets.items():
        if len(numbers) < count:
            first = 0 if 0 in numbers else 1
            missing = next(number for number in range(first, count + 1) if number not in numbers)
            raise InputError(f"{whole}.{missing}of{count} is missing. Copy every part of the table.")
        if sum(other == whole for other, _ in sets) > 1:
            raise InputError(f"{whole} has two sets of parts, which would both count. Remove the older.")


def find_parts(folder: Path) -> dict[Path, Partition]:
    """In order of name, with 2 before 10. A file that may hold rows is never left out in silence."""
    if numbered := numbered_parts(folder):
        _check_numbers(numbered)
        return {file: {} for file in sorted(numbered, key=_natural_order)}
    pattern = pattern_of(folder) or Pattern(folder)
    with reading(folder):
        walk = _Walk(pattern)
    if pattern.names and not (walk.parts or walk.others):
        raise InputError(f"{folder}: nothing matches this pattern. Check it.")
    _check_numbers(walk.parts)
    if others := [file.name for file in walk.others if file.name.lower().endswith(_TABLES)]:
        raise InputError(
            f"{folder}: a folder is read as Parquet parts, but this one holds {listed(others)}. Name a file."
        )
    if not walk.parts:
        raise InputError(f"{folder}: the folder holds no .parquet files. Name a file, or a folder of Parquet parts.")
    for files, why, remedy in [
        (walk.others, "not Parquet", "Write any rows there as Parquet, or move such files out of the folder."),
        (walk.hidden, "named as hidden, unfinished or a backup", "Rename what is part of the table."),
        (walk.repeats, "a link to what is read already", "Remove the link, or copy the file to count it twice."),
        (walk.unlogged, "not in the Delta log", "Add the rows through Delta, or move such files out of the folder."),
    ]:
        if files:
            warn(f"{folder}: left out as {why}: {listed(file.relative_to(pattern.root) for file in files)}. {remedy}")
    return {file: walk.parts[file] for file in sorted(walk.parts, key=_natural_order)}


class _Walk:
    """Sorts the files under a folder into the table's parts and the several kinds that are left out."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._root = root = pattern.root
        self._seen: set[tuple[Path, frozenset[tuple[str, str | None]]]] = set()
        self.parts: dict[Path, Partition] = {}
        self.others: list[Path] = []
        self.hidden: list[Path] = []
        self.repeats: list[Path] = []
        self.unlogged: list[Path] = []
        real = root.resolve()
        for above in _tables_above(real):
            if (above / delta.LOG).is_dir():
                self._add_delta(above, root, real)
                return
            _refuse_managed(above, root)
        self._add_folder(root, [])

    def _add_folder(self, folder: Path, trail: list[Path]) -> None:
        real = folder.resolve()
        if any(passed.is_relative_to(real) for passed in trail):
            self.repeats.append(folder)
            return
        if (folder / delta.LOG).is_dir():
            self._add_delta(folder, folder, folder)
            return
        _refuse_managed(folder, folder)
        if (folder / "_spark_metadata").is_dir():
            warn(f"{folder}: the log in _spark_metadata is not applied, so parts of failed batches are read too.")
        for entry in filter(self._pattern.allows, _entries(folder)):
            if not _MARKER.fullmatch(entry.name):
                self._add_entry(entry, [*trail, real])

    def _add_entry(self, entry: Path, trail: list[Path]) -> None:
        """`trail` has the real paths of the folders that led here."""
        if _is_hidden(entry):
            files = entry.rglob("*") if entry.is_dir() else [entry]
            if any(file.name.lower().endswith(_TABLES) or is_parquet(file) for file in files):
                self.hidden.append(entry)
        elif entry.is_dir():
            self._add_folder(entry, trail)
        elif not entry.exists():
            raise InputError(f"{entry}: the link leads nowhere. Mend it, or remove it.")
        elif not (entry.is_file() and is_parquet(entry)):
            self.others.append(entry)
        elif _COPY.search(entry.name):
            self.hidden.append(entry)
        else:
            self._add_part(entry, {})

    def _add_delta(self, table: Path, folder: Path, within: Path) -> None:
        """`folder` is the table or one of its partitions, and `within` is its path as the table spells it."""
        present, added = delta.replay(table)
        named = _partition(within.relative_to(table))
        files = {folder / file.relative_to(within): own for file, own in present.items() if file.is_relative_to(within)}
        if not files and folder == self._root:
            raise InputError(f"{folder}: the Delta log leaves no parts here. Name a table that has rows.")
        for file in filter(self._pattern.allows, files):
            if not file.is_file():
                raise InputError(f"{file}: the Delta log names this part, but it is missing. Copy the whole table.")
            self._add_part(file, {name: text for name, text in files[file].items() if name not in named})
        for file in sorted(folder.rglob("*")):
            inner = file.relative_to(folder)
            is_plain = not any(_is_hidden(folder / path) for path in [inner, *inner.parents[:-1]])
            if is_plain and within / inner not in added and file.is_file() and not _MARKER.fullmatch(file.name):
                self.unlogged.append(file)

    def _add_part(self, file: Path, own: Partition) -> None:
        partition = _partition(file.parent.relative_to(self._root), file) | own
        identity = (file.resolve(), frozenset(partition.items()))
        if identity in self._seen:
            self.repeats.append(file)
        else:
            self._seen.add(identity)
            self.parts[file] = partition


def _entries(folder: Path) -> list[Path]:
    with reading(folder):
        entries = sorted(folder.iterdir(), key=lambda entry: (entry.is_symlink(), entry))
    if any(entry.name == UNFINISHED for entry in entries):
        raise InputError(f"{folder}: its upload has not finished, so parts may be missing. Write it again.")
    return entries


def _tables_above(folder: Path) -> Iterator[Path]:
    """The folders whose table this one could be a partition of."""
    while "=" in folder.name:
        folder = folder.parent
        yield folder
    if folder.name == "data" and _is_iceberg(folder.parent):
        yield folder.parent


def _is_iceberg(folder: Path) -> bool:
    return any(folder.glob("metadata/*.metadata.json*"))


def _refuse_managed(table: Path, folder: Path) -> None:
    if (table / ".hoodie").is_dir():
        kind = "Hudi"
    elif _is_iceberg(table):
        kind = "Iceberg"
    else:
        return
    raise InputError(
        f"{folder}: these files belong to an Apache {kind} table, so they may hold rows that were deleted or "
        "replaced. Export its rows as plain Parquet."
    )


def _is_hidden(entry: Path) -> bool:
    return entry.name.startswith(".") or (entry.name.startswith("_") and not ("=" in entry.name and entry.is_dir()))


def _partition(below: Path, file: Path | None = None) -> Partition:
    partition: Partition = {}
    for name, equals, text in (folder.partition("=") for folder in below.parts):
        value = None if text in _NULL else unquote(text)
        if name and equals and partition.setdefault(unquote(name), value) != value:
            raise InputError(f"{file or below}: its folders give {name} two values. Rename one.")
    return partition


def _natural_order(file: Path) -> list[list[int | str]]:
    return [[int(run) if n % 2 else run for n, run in enumerate(re.split(r"([0-9]+)", name))] for name in file.parts]
