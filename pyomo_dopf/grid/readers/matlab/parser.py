"""MATLAB text as a tree of statements."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_dopf.grid.readers.matlab.scanner import Scanner
from pyomo_dopf.grid.readers.matlab.syntax import (
    Assignment,
    Brackets,
    Choice,
    Command,
    Expression,
    Operations,
    PlainRows,
    Reference,
    Statement,
    Subscripts,
)

DEEPEST_NESTING = 64
MOST_TERMS = 250_000
"""The most operands in a file. The plain numbers and names of its tables do not count."""

_PRECEDENCE = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./", "^ .^ ' .'")
_LEVEL = {symbol: level for level, group in enumerate(_PRECEDENCE) for symbol in group.split()}
_OPERATOR = re.compile("|".join(map(re.escape, sorted(_LEVEL, key=len, reverse=True))))
_NAME = re.compile(r"[A-Za-z]\w*+", re.ASCII)
_FIELD = re.compile(r"\.[A-Za-z]\w*+", re.ASCII)
_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^'.])\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_TEXT = re.compile(r"'(?:[^'\n]++|'')*+'|\"(?:[^\"\n]++|\"\")*+\"")
# An element of a matrix that is surely whole: no operator follows it.
_LONE_NUMBER = re.compile(rf"[-+]?(?>{_NUMBER.pattern})(?=[ \t]*+[,;\n\]]|[ \t]++-?\d)", re.ASCII)
_LONE_COLON = re.compile(r":(?=\s*+[,)}])")
_SEPARATORS = re.compile(r"[;,\n][;,\s]*+")
_ROW_ENDS = re.compile(r"[;\s]++")
_SIGN = re.compile(r"[-+~!]")
_WORDS = re.compile(r"[^;,\n%#]*+")
_ASSIGNED = re.compile(r"\s*+(?:=|\.\w)")
_FUNCTION_NAME = re.compile(r"[^\n;,%#(]*+(?:\([^)\n]*+\))?")

_CLOSERS = {"end", "endif", "endfunction", "else", "elseif", "function", ""}
_CONTROL = {"for", "parfor", "while", "do", "switch", "try", "global", "persistent"}
_COMMANDS = {"return", "define_constants", "clear", "clearvars"}
# These only print or tidy the screen.
_HARMLESS = {"disp", "display", "fprintf", "printf", "warning"}
_HARMLESS |= {"clc", "close", "format", "more", "tic", "toc"}


class Parser:
    """Reads the first function of a file, or the whole of a script."""

    def __init__(self, scanner: Scanner) -> None:
        self.scan = scanner
        self.depth = 0
        self.terms = 0

    def file(self) -> tuple[list[str], list[Statement]]:
        """The names that the function returns (none for a script), and its statements."""
        outputs = []
        statements, closer = self._block()
        if closer == "function" and not statements:
            outputs = self._header()
            statements, closer = self._block()
            if closer in ("end", "endfunction"):
                end = self.scan.at
                after, closer = self._block()
                if after:
                    raise self.scan.error("statements follow the end of the function", end)
        if closer and not (closer == "function" and outputs):
            raise self.scan.error(f"{closer!r} is out of place")
        return outputs, statements

    def _header(self) -> list[str]:
        scan = self.scan
        scan.skip()
        outputs = [target.name for target in self._targets()]
        if not scan.accept("="):
            raise scan.error("the function returns nothing; expected 'function mpc = name'")
        scan.skip()
        # The name is often the file's, with dashes and dots that MATLAB itself would refuse.
        scan.take(_FUNCTION_NAME)
        return outputs

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self.depth += 1
        self.terms += 1
        if self.terms > MOST_TERMS:
            raise self.scan.error(f"more terms than the limit of {MOST_TERMS:,}")
        if self.depth > DEEPEST_NESTING:
            raise self.scan.error(f"nested deeper than the limit of {DEEPEST_NESTING}")
        yield
        self.depth -= 1

    def _block(self) -> tuple[list[Statement], str]:
        """Statements up to a closing word, and that word (nothing at the end of the file)."""
        scan = self.scan
        statements: list[Statement] = []
        while True:
            scan.skip()
            if scan.take(_SEPARATORS):
                continue
            at = scan.at
            word = scan.take(_NAME)
            if word in _CLOSERS and (word or not scan.peek()):
                return statements, word
            if word in _CONTROL:
                raise scan.error(
                    f"{word!r} statements are not supported, and could change the case"
                )
            if word == "if":
                statements.append(self._choice(at))
                continue
            if word in _COMMANDS | _HARMLESS and not _ASSIGNED.match(scan.text, scan.at):
                statements += self._command(word, at)
            else:
                scan.at = at
                statements += self._assignment()
            scan.skip()
            if scan.peek() not in (";", ",", "\n", ""):
                raise scan.unexpected("the end of the statement")

    def _command(self, name: str, at: int) -> list[Statement]:
        if name in _COMMANDS:
            return [Command(name, self.scan.take(_WORDS).split(), at)]
        if self.scan.accept("("):
            self._subscripts(")")
        else:
            self.scan.take(_WORDS)
        return []

    def _choice(self, at: int) -> Choice:
        branches, closer = [], "elseif"
        with self._nested():
            while closer in ("elseif", "else"):
                condition = self._expression() if closer == "elseif" else 1.0
                statements, closer = self._block()
                branches.append((condition, statements))
        if closer not in ("end", "endif"):
            raise self.scan.error("this 'if' has no 'end'", at)
        return Choice(branches, at)

    def _assignment(self) -> list[Statement]:
        scan, at = self.scan, self.scan.at
        targets = self._targets()
        if scan.accept("="):
            return [Assignment(targets, self._expression(), at)]
        statement = scan.text[at : at + 60].partition("\n")[0].strip()
        raise scan.error(f"{statement!r} is not an assignment, and could change the case", at)

    def _targets(self) -> list[Reference]:
        scan = self.scan
        if not scan.accept("["):
            return [self._reference("a MATLAB statement")]
        targets: list[Reference] = []
        while not (targets and scan.accept("]")):
            ignored = scan.accept("~")
            targets.append(Reference("~", [], scan.at) if ignored else self._reference("a name"))
            scan.accept(",")
        return targets

    def _expression(self, lowest: int = 0, in_row: bool = False) -> Expression:
        """Operators of level `lowest` and up. In a row of a matrix, spaces part elements."""
        with self._nested():
            self.scan.skip()
            steps: list[tuple[str, list[Expression]]] = []
            if sign := self.scan.take(_SIGN):
                first = self._expression(max(lowest, _LEVEL["^"]), in_row)
                steps.append((sign, []))
            else:
                first = self._operand(in_row)
            while symbol := self._operator(lowest, in_row):
                if symbol.endswith("'"):
                    steps.append(("'", []))
                    continue
                operand = self._expression(_LEVEL[symbol] + 1, in_row)
                if symbol == ":" and steps and steps[-1][0] == ":" and len(steps[-1][1]) == 1:
                    steps[-1][1].append(operand)
                else:
                    steps.append((symbol, [operand]))
        return Operations(first, steps) if steps else first

    def _operator(self, lowest: int, in_row: bool) -> str:
        scan, start = self.scan, self.scan.at
        spaced = scan.skip() and in_row
        symbol = scan.take(_OPERATOR)
        # `[1 -2]` has two elements, where `[1 - 2]` and `[1-2]` have one.
        new_element = spaced and (symbol == "'" or (symbol in ("+", "-") and not scan.skip()))
        if not symbol or new_element or _LEVEL[symbol] < lowest:
            scan.at = start
            return ""
        return symbol

    def _operand(self, in_row: bool) -> Expression:
        scan = self.scan
        if number := scan.take(_NUMBER):
            return _number(number)
        if text := scan.take(_TEXT):
            return text[1:-1].replace(text[0] * 2, text[0])
        if scan.peek() in ("'", '"'):
            raise scan.error("a quote is never closed")
        if scan.accept("("):
            inner = self._expression()
            if not scan.accept(")"):
                raise scan.unexpected("')'")
            return inner
        if scan.accept("["):
            return self._brackets("]")
        if scan.accept("{"):
            return self._brackets("}")
        return self._reference("a value", in_row)

    def _reference(self, wanted: str, in_row: bool = False) -> Reference:
        scan, at = self.scan, self.scan.at
        name = scan.take(_NAME)
        if not name:
            raise scan.unexpected(wanted)
        path: list[str | Subscripts] = []
        while len(path) <= DEEPEST_NESTING:
            if not in_row:
                scan.skip()
            if field := scan.take(_FIELD):
                path.append(field[1:])
            elif closer := {"(": ")", "{": "}"}.get(scan.peek()):
                scan.at += 1
                path.append(self._subscripts(closer))
            else:
                return Reference(name, path, at)
        raise scan.error(f"nested deeper than the limit of {DEEPEST_NESTING}")

    def _subscripts(self, closer: str) -> Subscripts:
        scan = self.scan
        items: list[Expression | None] = []
        while not scan.accept(closer):
            if items and not scan.accept(","):
                raise scan.unexpected(f"',' or {closer!r}")
            scan.skip()
            items.append(None if scan.take(_LONE_COLON) else self._expression())
        return Subscripts(items, closer == "}")

    def _brackets(self, closer: str) -> Brackets:
        scan, opened = self.scan, self.scan.at
        rows: list[tuple[int, list[Expression]]] = []
        in_bulk = scan.plain_numbers if closer == "]" else scan.plain_names
        while not scan.accept(closer):
            at = scan.at
            if not scan.peek():
                raise scan.error(f"the file ends before this table's closing {closer!r}", opened)
            if scan.peek() in ";\n":
                scan.take(_ROW_ENDS)
            elif (plain := in_bulk()) is not None:
                rows.append((at, [PlainRows(plain)]))
            else:
                rows.append((at, self._row(closer, opened)))
        return Brackets(rows, closer == "}")

    def _row(self, closer: str, opened: int) -> list[Expression]:
        scan = self.scan
        elements: list[Expression] = []
        while scan.peek() not in (";", "\n", closer, ""):
            number = scan.take(_LONE_NUMBER)
            elements.append(_number(number) if number else self._expression(in_row=True))
            parted = scan.skip()
            if scan.peek() == ",":
                scan.at += 1
                scan.skip()
            elif scan.peek() == "=":
                raise scan.error(f"this table has no closing {closer!r}", opened)
            elif not parted and scan.peek() not in (";", "\n", closer, ""):
                raise scan.unexpected("a space, ',' or ';' after the value")
        return elements


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))
