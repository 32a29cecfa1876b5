"""The bytes of an input file, and their text in whichever encoding they were saved."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyomo_dopf.base.errors import InputError

LARGEST_FILE = 256 * 2**20
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_1 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start the message of any `InputError` raised inside with where the input came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def require_size(size: int) -> None:
    """Refuse more bytes than a case can plausibly have."""
    if size > LARGEST_FILE:
        raise InputError(f"it is larger than the limit of {LARGEST_FILE // 2**20} MiB")


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        require_size(path.stat().st_size)
        with path.open("rb") as stream:
            packed = stream.peek(2).startswith(b"\x1f\x8b")
            source = gzip.GzipFile(fileobj=stream) if packed else stream
            content = bytearray()
            while piece := source.read(2**22):
                content += piece
                require_size(len(content))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read: {getattr(error, 'strerror', None) or error}") from None
    if not content.strip():
        raise InputError("the file is empty")
    return bytes(content)


def decode(content: bytes) -> str:
    """The text, with plain line ends. What is not Unicode is taken as Windows' Latin-1."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive, not text; save or unpack it as text")
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"broken {encoding.upper()} text at byte {error.start}") from None
        # Byte by byte, as a file that was edited in two programs may mix the two.
        text = content.decode("utf-8", errors="surrogateescape").translate(_LATIN_1)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is a binary file, not text")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte.
    head = content[:200]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            return encoding
    return None
