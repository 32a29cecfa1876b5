"""A cursor over MATLAB text, which reads runs of plain numbers in bulk."""

import re

import numpy as np

from pyomo_dopf.base.arrays import Floats, Objects
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.base.errors import InputError

_SPACE = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)++")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*")
# A few hundred at a time, so that one odd row sends only its neighbours the slow way.
_PLAIN_ROWS = re.compile(r"(?:[-+.0-9eE \t,InfNai]*+(?:[;\n]|%[^\n]*+\n)){1,600}+")
_QUOTED = re.compile(r"'((?:[^'\n]++|'')*+)'")
_PLAIN_NAMES = re.compile(r"(?:'(?:[^'\n]++|'')*+'[ \t]*+[;\n]\s*+)++")
_EMPTY_FIELD = re.compile(r",[ \t]*+,")


class Scanner:
    """The text of a file and a position in it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self._not_plain_until = 0
        if "%{" in text or "#{" in text:
            self._blank_block_comments()

    def _blank_block_comments(self) -> None:
        pieces, depth, start = [], 0, 0
        for mark in _BLOCK_MARK.finditer(self.text):
            if mark[1] == "{":
                if depth == 0:
                    pieces.append(self.text[start : mark.start()])
                    start = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if depth == 0:
                    pieces.append("\n" * self.text.count("\n", start, mark.end()))
                    start = mark.end()
        if depth:
            raise self.error("this block comment is never closed by %}", start)
        self.text = "".join([*pieces, self.text[start:]])

    def line(self, at: int) -> int:
        """The number of the line that holds a position."""
        return self.text.count("\n", 0, at) + 1

    def error(self, message: str, at: int | None = None) -> InputError:
        """The error for a position, by default the present one."""
        return InputError(f"line {self.line(self.at if at is None else at)}: {message}")

    def unexpected(self, wanted: str) -> InputError:
        """The error for finding something else here."""
        rest = self.text[self.at : self.at + 20].partition("\n")[0]
        found = repr(rest) if rest else f"the end of the {'line' if self.peek() else 'file'}"
        return self.error(f"expected {wanted}, found {found}")

    def peek(self) -> str:
        """The next character; nothing at the end."""
        return self.text[self.at : self.at + 1]

    def take(self, pattern: re.Pattern[str]) -> str:
        """Pass over what matches here, and return it."""
        match = pattern.match(self.text, self.at)
        if match is None:
            return ""
        self.at = match.end()
        return match[0]

    def skip(self) -> bool:
        """Pass over spaces, comments and continuations, and say whether there were any."""
        return bool(self.take(_SPACE))

    def accept(self, symbol: str) -> bool:
        """Pass over a symbol if it comes next, spaces aside."""
        self.skip()
        found = self.text.startswith(symbol, self.at)
        self.at += found * len(symbol)
        return found

    def plain_names(self) -> Objects | None:
        """The next rows of a cell array, if each holds one text."""
        names = [name.replace("''", "'") for name in _QUOTED.findall(self.take(_PLAIN_NAMES))]
        return np.array(names, dtype=object)[:, None] if names else None

    def plain_numbers(self) -> Floats | None:
        """The next rows of a matrix, if they hold only numbers, and equally many."""
        start = self.at
        if start < self._not_plain_until:
            return None
        check_alone()
        run = self.take(_PLAIN_ROWS)
        end = self.at
        run = _COMMENT.sub("", run)
        lines = run.replace(",", " ").replace(";", "\n")
        if lines.strip() and not _EMPTY_FIELD.search(run):
            try:
                return np.loadtxt(lines.split("\n"), ndmin=2, comments=None)
            except ValueError:
                pass
        self.at, self._not_plain_until = start, end
        return None
