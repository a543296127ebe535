"""What a user names, as a path: a file on disk, or a key in S3 that is read as a file is."""

import errno
import io
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, TypeVar

from graphfm.files.s3 import Bucket, S3Entry, bucket_named
from graphfm.messages import InputError
from graphfm.threads import on_threads

if TYPE_CHECKING:
    SystemPath = Path
else:
    SystemPath = type(Path())  # Before Python 3.12, Path itself can have no subclass.

Done = TypeVar("Done")

# One slash is what pathlib leaves of s3://.
_URL = re.compile(r"(?P<scheme>s3(?=:/)|[a-z][a-z0-9+]+(?=://)):/+(?P<bucket>[^/]*)(?P<key>.*)", re.I | re.S)
_ROOT = "s3:"
REQUESTS = 16
"""How many requests to S3 are under way at once."""
_BLOCK_BYTES = 16 << 20
_IN_TEMPLATE: ContextVar[bool] = ContextVar("in_template", default=False)


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def as_path(given: str | os.PathLike[str]) -> Path:
    """Messages quote no URL that is refused, since it may hold a password or a signature."""
    if isinstance(given, S3Path):
        return given
    url = _URL.match(given.as_posix() if isinstance(given, PurePath) else os.fspath(given))
    if url is None:
        return Path(given)
    if _IN_TEMPLATE.get():
        raise InputError("a template or its tests cannot name a URL. Give it as the losses of a contract.")
    if url["scheme"].lower() != "s3":
        raise InputError(f"{url['scheme']}:// is not supported. Give a path on disk, or an s3:// URL.")
    if not re.fullmatch(r"[\w.-]+", url["bucket"]) or re.search(r"\?.*(Signature|Credential)=", url["key"]):
        raise InputError(
            "an S3 URL has only a bucket and a key. Write s3://bucket/key, with AWS keys in the environment."
        )
    if re.search(r"//|/\.\.?(/|$)", url["key"]):  # S3 would take them as they stand, and a path would not.
        raise InputError("an S3 key cannot have //, or a folder named . or .. in it. Write it without.")
    return S3Path(_ROOT, url["bucket"], url["key"].lstrip("/"))


def local_path(given: str | os.PathLike[str]) -> Path:
    """For an input that cannot be in S3. A URL is an error."""
    return Path(os.fspath(as_path(given)))


def path_from(folder: Path, text: str) -> Path:
    """A path that a record holds, which starts from its folder unless it is in S3."""
    return as_path(text) if text.startswith("s3://") else folder / text


def connect(urls: Iterable[str]) -> None:
    """Connects first, so that a bucket that cannot be reached is one error, and not a wait for each of its files."""
    for name in dict.fromkeys(as_path(url).parts[1] for url in urls):
        bucket_named(name)


@contextmanager
def in_template(is_in: bool = True) -> Iterator[None]:
    """Inside this block a URL is an error, since a template must not reach the network."""
    token = _IN_TEMPLATE.set(is_in or _IN_TEMPLATE.get())
    try:
        yield
    finally:
        _IN_TEMPLATE.reset(token)


def for_each(work: Callable[[Path], Done], paths: Iterable[Path]) -> dict[Path, Done]:
    """In S3 the time goes in waiting, so several are worked on at once."""
    paths = list(paths)
    if len(paths) > 1 and any(isinstance(path, S3Path) for path in paths):
        return dict(zip(paths, on_threads(work, paths, REQUESTS), strict=True))
    return {path: work(path) for path in paths}


class S3Path(SystemPath):
    """An object is a file and a prefix is a folder, so the rules for folders hold in S3 too. It can only be read."""

    _is_prefix: bool | None = None
    """Kept once it is known, so that a walk asks for no more than its listings."""
    _as_listed: S3Entry | None = None

    def __str__(self) -> str:
        return f"s3://{'/'.join(self.parts[1:])}" if self.parts[:1] == (_ROOT,) else super().__str__()

    def __fspath__(self) -> str:
        """So that whatever needs a real file fails here, and never takes the URL for a path on disk."""
        raise InputError(f"{self} is in S3, and this must be on disk. Give a local path.")

    @property
    def bucket(self) -> Bucket:
        return bucket_named(self.parts[1])

    @property
    def key(self) -> str:
        return "/".join(self.parts[2:])

    @property
    def prefix(self) -> str:
        return self.key and f"{self.key}/"

    def absolute(self) -> "S3Path":
        return self

    def resolve(self, strict: bool = False) -> "S3Path":
        return self

    def relative_to(self, *other: Any, **how: Any) -> Any:
        return Path(*super().relative_to(*other, **how).parts)

    def is_symlink(self) -> bool:
        return False

    def exists(self, **_: Any) -> bool:
        return self._find_if_prefix() is not None

    def is_dir(self, **_: Any) -> bool:
        return self._find_if_prefix() is True

    def is_file(self, **_: Any) -> bool:
        return self._find_if_prefix() is False

    def _find_if_prefix(self) -> bool | None:
        """Whether it is a prefix; None if there is nothing."""
        if self._is_prefix is None and len(self.parts) > 1:
            found = self.bucket.find(self.key) if self.key else None
            # Some writers put an empty object at the name of a folder.
            if not (found and found.size) and (self.bucket.has_prefix(self.prefix) or not self.key):
                self._is_prefix = True
            elif found:
                self._is_prefix = False
        return self._is_prefix

    def stat(self, **_: Any) -> os.stat_result:
        """Of an object. Its version stands for its time, which S3 keeps only to the second."""
        found = self._object()
        return os.stat_result((stat.S_IFREG, 0, 0, 1, 0, 0, found.size, 0, 0, 0), {"st_mtime_ns": found.version})

    def _object(self) -> S3Entry:
        found = self._as_listed or (self.bucket.find(self.key) if self.key else None)
        if found is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))
        return found

    def iterdir(self) -> Any:
        return map(self._listed, self.bucket.entries(self.prefix, at_any_depth=False))

    def glob(self, pattern: str, **_: Any) -> Any:
        """Only the last name may have wildcards."""
        whole = self / pattern
        return (entry for entry in whole.parent.iterdir() if fnmatchcase(entry.name, whole.name))

    def rglob(self, pattern: str, **_: Any) -> Any:
        """Gives only objects. Each keeps its size and version, and so cannot show a later change."""
        for entry in self.bucket.entries(self.prefix, at_any_depth=True):
            file = self._listed(entry)
            file._as_listed = entry
            if fnmatchcase(file.name, pattern):
                yield file

    def _listed(self, entry: S3Entry) -> "S3Path":
        path = S3Path(_ROOT, self.parts[1], entry.key)
        if path.parts[:1] != (_ROOT,) or entry.key not in (path.key, path.prefix):
            raise InputError(f"s3://{self.parts[1]}/{entry.key}: no path can spell this key. Rename it.")
        path._is_prefix = entry.key.endswith("/")
        return path

    def open(self, mode: str = "r", *_: Any, **__: Any) -> Any:
        if mode != "rb":
            raise InputError(f"{self} is in S3, and this must be on disk. Give a local path.")
        return io.BufferedReader(_Download(self.bucket, self._object()), 64 << 10)


class _Download(io.RawIOBase):
    """Fetches just the start or the footer if that is all that is read, and ever larger blocks as reading goes on."""

    def __init__(self, bucket: Bucket, entry: S3Entry) -> None:
        self._bucket, self._entry = bucket, entry
        self._position = 0
        self._block = memoryview(b"")
        """What has been fetched from the position on."""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._entry.size}[whence]
        self._position = max(origin + offset, 0)
        self._block = memoryview(b"")
        return self._position

    def readall(self) -> bytes:
        rest = bytearray(max(self._entry.size - self._position, 0))
        self._block = memoryview(b"")
        return bytes(rest[: self.readinto(rest)])

    def readinto(self, buffer: Any) -> int:
        if not self._block and self._position < self._entry.size:
            wanted = max(len(buffer), min(4 * self._position, _BLOCK_BYTES))
            span = range(self._position, min(self._position + wanted, self._entry.size))
            self._block = memoryview(self._bucket.read(self._entry.key, span))
        count = min(len(buffer), len(self._block))
        buffer[:count] = self._block[:count]
        self._block = self._block[count:]
        self._position += count
        return count
