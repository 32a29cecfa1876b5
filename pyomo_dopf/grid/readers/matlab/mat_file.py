"""The variables of a level 5 MAT-file, which MATLAB saves by default.

SciPy's `loadmat` is not used, because one damaged byte can make it crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.readers import text
from pyomo_dopf.grid.readers.matlab.parser import DEEPEST_NESTING
from pyomo_dopf.grid.readers.matlab.values import Value

_HEADER = 128
# The types of the file's elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
# The classes of its arrays, and the flag of complex ones.
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE, _COMPLEX = 1, 2, 4, range(6, 16), 17, 0x800

_Element = tuple[int, memoryview]


@dataclass(frozen=True)
class Unread:
    """Stands for a value that no table may be: a sparse or complex matrix, or an object."""

    shape: tuple[int, ...]


def variables_of(content: bytes) -> dict[str, Value]:
    """The variables, as the interpreter would hold them."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER - 2 : _HEADER])
    if order is None or content.startswith(b"MATLAB 7.3"):
        raise InputError("not a readable MAT-file (versions 4 and 7.3 are not); save it with -v7")
    reader = _Reader(order)
    try:
        elements = reader.elements(memoryview(content)[_HEADER:])
        return dict(reader.array(reader.unpacked(element), 0) for element in elements)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, struct.error, zlib.error):
        raise InputError("the MAT-file is damaged or cut short") from None


class _Reader:
    """Reads elements in one byte order. Damage shows as one of Python's ordinary errors."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.unpacked_size = 0

    def elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:
                # Up to four bytes share the eight of their tag.
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                size = 0
            elif at + 8 + size > len(data):
                raise ValueError
            else:
                yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def unpacked(self, element: _Element) -> _Element:
        if element[0] != _COMPRESSED:
            return element
        data = zlib.decompressobj().decompress(element[1], text.LARGEST_FILE + 1)
        self.unpacked_size += len(data)
        text.require_size(self.unpacked_size)
        (inner,) = self.elements(memoryview(data))
        return inner

    def _numbers(self, element: _Element) -> Value:
        if element[0] == _UTF8:
            return np.frombuffer(str(element[1], "utf-8").encode("utf-32-le"), "<u4")
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def array(self, element: _Element, depth: int) -> tuple[str, Value]:
        """The name and value of an array."""
        if element[0] != _ARRAY or depth > DEEPEST_NESTING:
            raise ValueError
        parts = list(self.elements(element[1]))
        if not parts:
            return "", np.zeros((0, 0))
        flags = int(self._numbers(parts[0])[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            return str(parts[1][1], "latin-1"), Unread((1, 1))
        shape = tuple(map(int, self._numbers(parts[1])))
        name, body = str(parts[2][1], "latin-1"), parts[3:]
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError
        if 0 in shape:
            return name, "" if kind == _CHAR else np.zeros((0, 0))
        if kind == _STRUCT and math.prod(shape) == 1:
            return name, self._struct(body, depth)
        if kind == _CELL:
            cells = (self.array(part, depth + 1)[1] for part in body)
            return name, np.fromiter(cells, object, len(body)).reshape(shape, order="F")
        if kind == _CHAR:
            codes = self._numbers(body[0]).astype(np.int64).reshape((shape[0], -1), order="F")
            rows = [_characters(row) for row in codes.tolist()]
            return name, rows[0] if len(rows) == 1 else np.array(rows, dtype=object)
        if kind in _NUMERIC and not flags & _COMPLEX:
            return name, self._numbers(body[0]).astype(float).reshape(shape, order="F")
        return name, Unread(shape)

    def _struct(self, body: list[_Element], depth: int) -> dict[str, Value]:
        width, names = int(self._numbers(body[0])[0]), str(body[1][1], "latin-1")
        fields = [names[at : at + width].partition("\0")[0] for at in range(0, len(names), width)]
        pairs = zip(fields, body[2:], strict=True)
        return {field: self.array(part, depth + 1)[1] for field, part in pairs}


def _characters(codes: list[int]) -> str:
    """MATLAB's characters are UTF-16 units, so pairs of them may need joining."""
    return "".join(map(chr, codes)).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
