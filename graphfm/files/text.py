"""Bytes as people save them, turned into UTF-8."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from graphfm.files.standard import to_read
from graphfm.messages import InputError, note

# UTF-32 comes first, as its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn a failure to read a file into an error that names it."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged ({error}). Make the file again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}. Check the path.") from None


def utf8_blocks(path: Path, size: int, encoding: str | None = None) -> Iterator[bytes]:
    """A file or pipe in blocks of UTF-8, unzipped and without its byte-order mark."""
    with reading(path), to_read(path) as raw:
        file: gzip.GzipFile | io.BufferedReader = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        block = file.read(size)
        known = _detected_encoding(block) or encoding
        decoder = _decoder(known or "utf-8")
        while block:
            unfinished, _ = decoder.getstate()  # The first bytes of a letter that the last block cut.
            if known or unfinished or not block.isascii():
                try:
                    block = decoder.decode(block, final=not file.peek(1)).encode()
                except UnicodeError:
                    if known:
                        raise InputError(f"{path}: the text is not {known}. Name its --encoding.") from None
                    note(f"{path} is not UTF-8, so it is read as Windows-1252; --encoding names another code page.")
                    known = "cp1252"
                    decoder = _decoder(known)
                    block = _decode_or_refuse(decoder, unfinished + block, path)
            yield block
            block = file.read(size)


def _decode_or_refuse(decoder: codecs.IncrementalDecoder, block: bytes, path: Path) -> bytes:
    try:
        return decoder.decode(block).encode()
    except UnicodeError:
        raise InputError(f"{path}: the text is neither UTF-8 nor Windows-1252. Name its --encoding.") from None


def _detected_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Plain letters in UTF-16 leave every other byte zero.
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    quarter = len(head[:200]) // 4
    if quarter > 0 and max(even, odd) > quarter and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"    ".decode(encoding, "ignore")  # This refuses codecs that are not for text, such as zip.
        return codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown. Use a name such as utf-8 or cp1252.") from None
