"""An output for S3. It is written to a temporary folder, and uploaded once the run has succeeded."""

import json
from collections.abc import Iterable
from pathlib import Path

from graphfm.files.paths import S3Path, for_each
from graphfm.files.patterns import Pattern, pattern_of
from graphfm.files.rollups import RECORD, is_rollup
from graphfm.messages import InputError, listed

UNFINISHED = "part-unfinished.parquet"
"""S3 cannot show many objects at once, so this stands among them until the last has arrived.

It is named as a part but is no Parquet, so that other readers fail too. It lists the names that are graphfm's own.
"""


def is_unfinished(folder: Path) -> bool:
    """Whether it holds only what an upload has left, so that another may take its place."""
    if not isinstance(folder, S3Path) or not (folder / UNFINISHED).is_file():
        return False
    try:
        own = {UNFINISHED, *json.loads((folder / UNFINISHED).read_bytes())["unfinished upload"]}
    except (ValueError, KeyError, TypeError):
        return False
    return _names_in(folder) <= own


class Upload:
    def __init__(self, target: S3Path, is_folder: bool, inputs: Iterable[Path]) -> None:
        """Raises now if it would be refused after the run."""
        _check_apart(target, inputs)
        self._target = target
        self._earlier = _names_in(target) if is_folder else set[str]()
        target.bucket.check_writable(target.prefix + UNFINISHED if is_folder else target.key)

    def send(self, staged: Path) -> None:
        if staged.is_dir():
            self._send_folder(staged)
        else:
            self._target.bucket.upload(staged, self._target.key)

    def _send_folder(self, staged: Path) -> None:
        target, names = self._target, _names_in(staged)
        bucket, prefix = target.bucket, target.prefix
        if added := sorted(_names_in(target) - self._earlier):
            raise InputError(f"{target} has gained {listed(added, 3)} during the run. Name a new folder.")

        def send_file(file: Path) -> None:
            bucket.upload(file, prefix + file.relative_to(staged).as_posix())

        bucket.write(json.dumps({"unfinished upload": sorted(names | self._earlier)}).encode(), prefix + UNFINISHED)
        for_each(send_file, (staged / name for name in sorted(names - {RECORD})))
        if RECORD in names:  # A roll-up is whole once its record matches its tables.
            send_file(staged / RECORD)
        for name in sorted(self._earlier - names - {UNFINISHED}):
            bucket.delete(prefix + name)
        bucket.delete(prefix + UNFINISHED)


def _check_apart(target: S3Path, inputs: Iterable[Path]) -> None:
    for source in (each for each in inputs if isinstance(each, S3Path)):
        if source == target:
            raise InputError(f"{target} is also an input of this run. Write to another path.")
        if source in target.parents and is_rollup(source):
            raise InputError(f"{target} is inside the roll-up {source}, which this reads. Write to another path.")
        pattern = pattern_of(source) or Pattern(source)
        if pattern.root in target.parents and pattern.allows(target) and target.suffix in ("", ".parquet", ".pq"):
            raise InputError(f"{target} would become part of the input folder {source}. Write to another path.")


def _names_in(folder: Path) -> set[str]:
    return {file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()}
