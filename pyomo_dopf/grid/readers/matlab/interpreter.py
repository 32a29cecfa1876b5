"""Runs the statements of a case file."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.readers.matlab import indexing, library, values
from pyomo_dopf.grid.readers.matlab.parser import DEEPEST_NESTING, Parser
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
from pyomo_dopf.grid.readers.matlab.values import Value

MOST_WORK = 200_000_000
"""The most matrix entries that all the statements of a file may compute or copy."""
# A field or a cell takes about as long to copy as this many numbers.
_WORK_OF_AN_OBJECT = 100


def run(text: str) -> tuple[list[str], dict[str, Value]]:
    """The names that a file's function returns, and its variables at the end."""
    scanner = Scanner(text)
    outputs, statements = Parser(scanner).file()
    machine = _Machine()
    try:
        with np.errstate(all="ignore"):
            machine.execute(statements)
    except InputError as error:
        raise scanner.error(str(error), machine.at) from None
    return outputs, machine.variables


class _Machine:
    """The variables, and the position `at` which an error would be reported."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.at = 0
        self.work = 0
        self.ends: list[int] = []

    def execute(self, statements: Sequence[Statement]) -> bool:
        """Run statements, and say whether one of them was `return`."""
        for statement in statements:
            self.at = statement.at
            match statement:
                case Assignment():
                    self._assignment(statement)
                case Choice(branches):
                    met = (body for test, body in branches if values.is_true(self._value(test)))
                    if self.execute(next(met, [])):
                        return True
                case Command("return"):
                    return True
                case Command("define_constants"):
                    for columns in library.COLUMN_NAMES.values():
                        self.variables |= {n: self._value(float(k)) for n, k in columns.items()}
                case Command(_, words):
                    self._clear(words)
        return False

    def _clear(self, words: list[str]) -> None:
        if not all(word.isidentifier() for word in words):
            raise InputError("'clear' is supported only with plain names")
        for name in list(self.variables) if words in ([], ["all"]) else words:
            self.variables.pop(name, None)

    def _assignment(self, statement: Assignment) -> None:
        source, targets = statement.value, statement.targets
        name = source.name if isinstance(source, Reference) else ""
        if name in library.COLUMN_NAMES and name not in self.variables:
            results = [self._value(float(k)) for k in library.COLUMN_NAMES[name].values()]
        elif name == "size" and len(targets) == 2:
            results = [self._value(float(k)) for k in self._value(source).flat]
        else:
            results = [self._copy(self._value(source))]
        self.at = statement.at
        if len(results) < len(targets):
            raise InputError(f"there are {len(targets)} names for {len(results)} values")
        deletes = isinstance(source, Brackets) and not source.rows and not source.braces
        for target, result in zip(targets, results, strict=False):
            self._store(self.variables, [target.name, *target.path], result, deletes)

    def _store(
        self, owner: Value, path: list[str | Subscripts], value: Value, deletes: bool
    ) -> None:
        field, *rest = path
        if not isinstance(owner, dict) or not isinstance(field, str):
            raise InputError("only a struct has fields")
        if not rest:
            owner[field] = value
        elif isinstance(rest[0], str):
            if np.size(owner.get(field, ())) == 0:
                owner[field] = {}
            self._store(owner[field], rest, value, deletes)
        elif len(rest) > 1:
            raise InputError("arrays of structs are not supported")
        else:
            array = owner.get(field, np.zeros((0, 0)))
            subscripts = self._subscripts(array, rest[0])
            if rest[0].braces:
                changed = indexing.assign(array, subscripts, values.boxed(value))
            elif deletes:
                changed = indexing.delete(array, subscripts)
            else:
                changed = indexing.assign(array, subscripts, value)
            sizes = indexing.extents(changed, len(subscripts))
            touched = [n if s is None else s.size for s, n in zip(subscripts, sizes, strict=True)]
            self._charge(int(np.prod(touched)) if changed is array else changed.size)
            owner[field] = changed

    def _charge(self, entries: int) -> None:
        self.work += entries
        if self.work > MOST_WORK:
            raise InputError(f"the file computes more than the limit of {MOST_WORK:,} entries")

    def _counted(self, value: Value) -> Value:
        self._charge(len(value) if isinstance(value, str) else getattr(value, "size", 0))
        return value

    def _copy(self, value: Value, depth: int = 0) -> Value:
        """A value that shares no matrix with another, so that slices can be written in place."""
        if depth > DEEPEST_NESTING:
            raise InputError(f"structs are nested deeper than the limit of {DEEPEST_NESTING}")
        if isinstance(value, dict):
            self._charge(_WORK_OF_AN_OBJECT * len(value))
            return {name: self._copy(field, depth + 1) for name, field in value.items()}
        return self._counted(value).copy() if isinstance(value, np.ndarray) else value

    def _value(self, node: Expression) -> Value:
        match node:
            case float():
                return np.array([[node]])
            case str():
                return node
            case PlainRows(plain):
                return plain
            case Reference():
                return self._reference(node)
            case Brackets():
                return self._counted(self._brackets(node))
            case Operations(first, steps):
                result = self._value(first)
                for symbol, operands in steps:
                    result = self._counted(self._step(result, symbol, operands))
                return result

    def _step(self, left: Value, symbol: str, operands: list[Expression]) -> Value:
        if symbol not in ("&&", "||"):
            return values.operate(symbol, left, [self._value(operand) for operand in operands])
        settled = values.is_true(left) == (symbol == "||")
        return np.array([[values.is_true(left if settled else self._value(operands[0]))]])

    def _reference(self, node: Reference) -> Value:
        self.at, path = node.at, node.path
        if node.name == "end" and self.ends:
            value = self._value(float(self.ends[-1]))
        elif node.name in self.variables:
            value = self.variables[node.name]
        else:
            items: list[Expression | None] = []
            if path and isinstance(path[0], Subscripts):
                items, path = path[0].items, path[1:]
            known = node.name in library.FUNCTIONS
            arguments = [":" if item is None else self._value(item) for item in items if known]
            value = self._counted(library.call(node.name, [*map(self._counted, arguments)]))
        for step in path:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise InputError(f"{node.name!r} has no field {step!r} at this point")
                value = value[step]
                continue
            value = self._counted(indexing.select(value, self._subscripts(value, step)))
            if step.braces:
                if not values.is_cell(value) or value.size != 1:
                    raise InputError("braces are supported only for one cell of a cell array")
                value = value[0, 0]
        return value

    def _subscripts(self, array: Value, node: Subscripts) -> list[Value]:
        subscripts = []
        for item, end in zip(node.items, indexing.extents(array, len(node.items)), strict=True):
            self.ends.append(end)
            subscripts.append(None if item is None else self._index(item))
            self.ends.pop()
        return subscripts

    def _index(self, node: Expression) -> Value:
        index = self._value(node)
        # None stands for a colon, so it must not pass as a value.
        return values.numeric(index) if index is None else index

    def _brackets(self, node: Brackets) -> Value:
        rows = [
            (at, self._counted(self._row(at, elements, node.braces))) for at, elements in node.rows
        ]
        tables = [(at, row) for at, row in rows if isinstance(row, np.ndarray) and row.size]
        widths: Counter[int] = Counter()
        for _, row in tables:
            widths[row.shape[1]] += len(row)
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            self.at, odd = next((at, row) for at, row in tables if row.shape[1] != usual)
            raise InputError(f"this row has {odd.shape[1]} values, where others have {usual}")
        joined = values.concatenate([row for _, row in rows], axis=0)
        return joined.astype(object, copy=False) if node.braces else joined

    def _row(self, at: int, elements: list[Expression], braces: bool) -> Value:
        self.at = at
        if not braces and all(isinstance(element, float) for element in elements):
            return np.array([elements])
        parts = [self._value(element) for element in elements]
        if braces and not isinstance(elements[0], PlainRows):
            parts = [values.boxed(self._copy(part)) for part in parts]
        return values.concatenate(parts, axis=1)
