"""The one place that turns bytes into text."""

import codecs
import importlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from barymesh.errors import InputError
from barymesh.formats.files import check_file, reading
from barymesh.notices import warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COMPRESSED = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh\d1AY&SY"),
    "lzma": re.compile(rb"\xfd7zXZ\x00"),
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int | None = None) -> str:
    """The file's text, without a byte-order mark and with "\\n" ending its lines."""
    with open_text(path, encoding=encoding, max_bytes=max_bytes) as stream:
        return stream.read().lstrip("\ufeff")


@contextmanager
def open_text(
    path: Path, *, encoding: str | None = None, max_bytes: int | None = None
) -> Iterator[TextIO]:
    """Like `read_text`, but as a stream. A byte-order mark takes precedence over `encoding`."""
    check_file(path, max_bytes)
    with reading(path, "text"):
        if max_bytes is not None and compression(path):
            # Its size on disk says nothing of the size of its text.
            raise InputError(f"{path.name} is compressed. Unpack it first.")
        codec = _codec(path, encoding)
        try:
            with io.TextIOWrapper(open_bytes(path), codec) as stream:
                yield stream
        except UnicodeError:
            raise InputError(
                f"{path.name} is not valid {codec.removesuffix('-sig')} text. "
                "Save it as UTF-8, or set encoding to the one that it has."
            ) from None


def open_bytes(path: Path) -> BinaryIO:
    """The file's bytes, unpacked if they are compressed with gzip, bzip2 or xz."""
    module = compression(path)
    stream: BinaryIO = importlib.import_module(module).open(path) if module else path.open("rb")
    return stream


def compression(path: Path) -> str | None:
    """The module that unpacks the file, or None if it is not compressed."""
    with path.open("rb") as stream:
        start = stream.read(10)
    return next((module for module, magic in _COMPRESSED.items() if magic.match(start)), None)


def _codec(path: Path, encoding: str | None) -> str:
    with open_bytes(path) as stream:
        start = stream.read(4096)
    codec = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise InputError(
                f'{path.name} cannot be read with the unknown encoding "{encoding}". '
                "Set encoding to a name such as utf-8, cp1252 or shift_jis."
            ) from None
        # These two names do not state the byte order, so it is found from the file's bytes.
        if codecs.lookup(encoding).name not in ("utf-16", "utf-32"):
            codec = codec or encoding
    codec = codec or _unmarked_codec(start)
    if _CONTROL.search(start.decode(codec or "latin-1", errors="replace")):
        raise InputError(f"{path.name} holds binary data, not text. Save it as UTF-8 text.")
    if codec is not None:
        return codec
    if _decodes(path, "utf-8"):
        return "utf-8"
    # Code pages agree on digits and separators, so a wrong guess can only garble names.
    warn(
        f"{path.name} is not UTF-8, so it is read as Western European text (cp1252). "
        "If names come out wrong, save it as UTF-8 or, for a table, set encoding."
    )
    return "cp1252" if _decodes(path, "cp1252") else "latin-1"


def _unmarked_codec(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a byte-order mark, by where their zero bytes fall."""
    zeros = [start[offset::4].count(0) for offset in range(4)]
    units = len(start) // 4
    if units and zeros[3] == units and zeros[2] > units / 2 > zeros[0]:
        return "utf-32-le"
    if units and zeros[0] == units and zeros[1] > units / 2 > zeros[3]:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > max(4 * min(even, odd), len(start) / 16):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decodes(path: Path, codec: str) -> bool:
    try:
        with io.TextIOWrapper(open_bytes(path), codec, newline="") as stream:
            while stream.read(1 << 20):
                pass
    except UnicodeDecodeError:
        return False
    return True
