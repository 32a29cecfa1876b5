"""From Pyomo expressions to `Sums`.

The walk goes down many expression trees at once. At each depth it parts the nodes by their class
and takes a class in one step, so Python runs once a shape and not once a row.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from operator import attrgetter, itemgetter, methodcaller
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.solvers.fixed_parts import worth
from pyomo_dopf.solvers.smooth.functions import FUNCTIONS, POWER, PRODUCT, QUOTIENT, SQUARE
from pyomo_dopf.solvers.smooth.sums import Calls, Sums

# Every walk of the result recurses, and must stay within Python's stack.
_DEEPEST = 100


class NotSmooth(Exception):
    """An expression has a kink, an external function or a NaN, or is nested too deep."""


@dataclass(frozen=True, eq=False)
class _Terms:
    """Nodes that each add `weight` times to a `row`.

    A node spans `width` from `place` in the text of the expressions, each of which is 1 wide.
    """

    nodes: Sequence[Any]
    row: Ints
    weight: Floats
    place: Floats
    width: Floats

    def take(self, chosen: Bools) -> "_Terms":
        if chosen.all():
            return self
        arrays = self.row[chosen], self.weight[chosen], self.place[chosen], self.width[chosen]
        return _Terms(list(compress(self.nodes, chosen.tolist())), *arrays)

    def parted(self, key: Callable[[Any], Any]) -> Iterator["_Terms"]:
        """The terms in groups of one key, in the order in which the keys are met."""
        keys = list(map(key, self.nodes))
        number = {each: k for k, each in enumerate(dict.fromkeys(keys))}
        if len(number) == 1:
            yield self
        elif number:
            group = np.fromiter(map(number.__getitem__, keys), np.int64, len(keys))
            yield from (self.take(group == k) for k in number.values())

    def operand(self, number: int) -> "_Terms":
        """The same argument of each node."""
        try:
            # Pyomo's slots, since its property `args` would be half of the walk.
            operands = list(map(attrgetter(("_l_arg", "_r_arg")[number]), self.nodes))
        except AttributeError:
            operands = list(map(itemgetter(number), map(attrgetter("args"), self.nodes)))
        half = self.width / 2
        return _Terms(operands, self.row, self.weight, self.place + number * half, half)

    def addends(self) -> "_Terms":
        """The arguments of sums."""
        arguments = list(map(attrgetter("args"), self.nodes))
        counts = np.fromiter(map(len, arguments), np.int64, len(arguments))
        parent = np.repeat(np.arange(len(counts)), counts)
        width = self.width[parent] / counts[parent]
        rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        flat, place = list(chain.from_iterable(arguments)), self.place[parent] + rank * width
        return _Terms(flat, self.row[parent], self.weight[parent], place, width)

    def times(self, factor: Floats | float) -> "_Terms":
        scaled = replace(self, weight=self.weight * factor)
        return scaled.take(scaled.weight != 0)

    def numbers(self) -> tuple[Bools, Floats]:
        """Which nodes can hold no variable, and the values of those."""
        samples = dict(zip(map(type, self.nodes), self.nodes, strict=True))
        kinds = {kind for kind, node in samples.items() if _is_number(node)}
        is_number = np.full(len(self.nodes), bool(kinds))
        if 0 < len(kinds) < len(samples):
            is_number[:] = list(map(kinds.__contains__, map(type, self.nodes)))
        found = self.take(is_number).nodes if kinds else []
        return is_number, _finite(found if kinds <= native_numeric_types else [*map(worth, found)])


def _is_number(node: Any) -> bool:
    return type(node) in native_numeric_types or not node.is_potentially_variable()


def _finite(numbers: Any) -> Floats:
    values = np.array(numbers, dtype=float)
    if not np.isfinite(values).all():
        raise NotSmooth
    return values


def _joined(parts: Sequence[_Terms]) -> _Terms:
    if len(parts) == 1:
        return parts[0]
    names = "row", "weight", "place", "width"
    arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
    return _Terms(list(chain.from_iterable(part.nodes for part in parts)), *arrays)


class Reading:
    """The `sums` of some expressions. Each mention of a free variable has a column of its own.

    Raises:
        NotSmooth: If arrays cannot hold one of them.
    """

    def __init__(self, expressions: Sequence[Any]) -> None:
        self._mentions: list[Any] = []
        self._places: list[Floats] = [np.zeros(0)]
        count = len(expressions)
        every, ones = np.arange(count), np.ones(count)
        self.sums = self._read(_Terms(expressions, every, ones, every.astype(float), ones), 0)

    def rows(self, chosen: Bools, columns_of: Callable[[list[Any]], Ints]) -> Sums:
        """Some rows, on the columns that `columns_of` gives their variables."""
        order, column = self._in_order(chosen), np.zeros(len(self._mentions), dtype=np.int64)
        column[order] = columns_of(list(map(self._mentions.__getitem__, order.tolist())))
        return self.sums.take(chosen).renumbered(column)

    def linear_terms(self, chosen: Bools) -> tuple[list[Any], Floats, Ints] | None:
        """The variables and coefficients of some rows, and each row's count of them.

        None if one of the rows has a function, or a variable twice.
        """
        sums = self.sums
        if any(chosen[each.row].any() for each in sums.calls):
            return None
        order, term = self._in_order(chosen), np.zeros(len(self._mentions), dtype=np.int64)
        term[sums.column] = np.arange(len(sums.column))
        variables, row = (
            list(map(self._mentions.__getitem__, order.tolist())),
            sums.row[term[order]],
        )
        if len(set(zip(row.tolist(), map(id, variables), strict=True))) < len(row):
            return None
        return variables, sums.weight[term[order]], np.bincount(row, minlength=len(sums))[chosen]

    def _in_order(self, chosen: Bools) -> Ints:
        """Some rows' mentions by row, linear terms first. Stored checkpoints have that order."""
        place = np.concatenate(self._places)
        row, is_inner = place.astype(np.int64), np.ones(len(place))
        is_inner[self.sums.column] = 0.0
        own = np.flatnonzero(chosen[row])
        return own[np.argsort((place + row + is_inner)[own], kind="stable")]

    def _read(self, given: _Terms, depth: int) -> Sums:
        """A row for each of the nodes, which lie inside so many functions."""
        if depth > _DEEPEST:
            raise NotSmooth
        count = len(given.nodes)
        constant, waiting = (
            np.zeros(count),
            [replace(given, row=np.arange(count), weight=np.ones(count))],
        )
        linear = [(given.row[:0], given.row[:0], given.weight[:0])]
        called: dict[str, list[_Terms]] = defaultdict(list)
        while waiting:
            for terms in waiting.pop().parted(type):
                check_alone()
                if _is_number(node := terms.nodes[0]):
                    constant += np.bincount(terms.row, terms.weight * terms.numbers()[1], count)
                elif node.is_variable_type():
                    is_fixed = np.fromiter(map(attrgetter("_fixed"), terms.nodes), bool)
                    if is_fixed.any():
                        fixed = terms.take(is_fixed)
                        waiting.append(
                            replace(fixed, nodes=_finite([v.value for v in fixed.nodes]).tolist())
                        )
                    linear.append(self._mention(terms.take(~is_fixed)))
                else:
                    waiting += _opened(terms, called)
        calls = (self._calls(name, _joined(parts), depth) for name, parts in called.items())
        row, column, weight = map(np.concatenate, zip(*linear, strict=True))
        return Sums(constant, row, column, _finite(weight), tuple(c for c in calls if len(c.row)))

    def _mention(self, terms: _Terms) -> tuple[Ints, Ints, Floats]:
        first = len(self._mentions)
        self._mentions += terms.nodes
        self._places.append(terms.place)
        return terms.row, np.arange(first, len(self._mentions)), terms.weight

    def _calls(self, function: str, terms: _Terms, depth: int) -> Calls:
        count = 2 if function in (PRODUCT, QUOTIENT, POWER) else 1
        arguments = tuple(self._read(terms.operand(k), depth + 1) for k in range(count))
        return Calls(function, terms.row, _finite(terms.weight), arguments)


def _opened(terms: _Terms, called: dict[str, list[_Terms]]) -> list[_Terms]:
    """What nodes of one class are linear in. The others join `called`, by their function."""
    node = terms.nodes[0]
    if node.is_named_expression_type():
        return [replace(terms, nodes=list(map(attrgetter("expr"), terms.nodes)))]
    if isinstance(node, nodes.SumExpression):
        return [terms.addends()]
    if isinstance(node, nodes.NegationExpression):
        return [terms.operand(0).times(-1.0)]
    found = []
    if isinstance(node, nodes.ProductExpression):
        for side in (0, 1):
            is_number, factors = terms.operand(side).numbers()
            found.append(terms.take(is_number).operand(1 - side).times(factors))
            terms = terms.take(~is_number)
        called[PRODUCT].append(terms)
    elif isinstance(node, nodes.DivisionExpression):
        is_number, divisors = terms.operand(1).numbers()
        if not divisors.all():
            raise NotSmooth
        found.append(terms.take(is_number).operand(0).times(1 / divisors))
        called[QUOTIENT].append(terms.take(~is_number))
    elif isinstance(node, nodes.PowExpression):
        is_square, exponents = terms.operand(1).numbers()
        is_square[is_square] = exponents == 2
        called[SQUARE].append(terms.take(is_square))
        called[POWER].append(terms.take(~is_square))
    elif isinstance(node, nodes.UnaryFunctionExpression):
        for same in terms.parted(methodcaller("getname")):
            if (name := same.nodes[0].getname()) not in FUNCTIONS:
                raise NotSmooth
            called[name].append(same)
    else:
        raise NotSmooth
    return found
