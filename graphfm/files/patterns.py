"""A name in S3 with wildcards, which stands for some of the objects under a prefix."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from graphfm.files.paths import S3Path


class Pattern(NamedTuple):
    root: Path
    """The folder above the first wildcard."""
    names: tuple[str, ...] = ()
    """With none, all that is under the root fits."""

    def allows(self, entry: Path) -> bool:
        """Whether it fits, lies in a folder that fits, or is a folder that may hold what fits."""
        return not self.names or _fits(entry.relative_to(self.root).parts, self.names, entry.is_dir())


def pattern_of(path: Path) -> Pattern | None:
    """A name that exists means itself. On disk there are no patterns."""
    if not isinstance(path, S3Path):
        return None
    first = next((at for at, name in enumerate(path.parts) if re.search(r"[*?\[]", name)), None)
    if first is None or path.exists():
        return None
    return Pattern(S3Path(*path.parts[:first]), path.parts[first:])


def _fits(names: Sequence[str], patterns: Sequence[str], is_folder: bool) -> bool:
    if not patterns:
        return True
    if not names:
        return is_folder
    if patterns[0] == "**":
        return _fits(names, patterns[1:], is_folder) or _fits(names[1:], patterns, is_folder)
    return fnmatchcase(names[0], patterns[0]) and _fits(names[1:], patterns[1:], is_folder)
