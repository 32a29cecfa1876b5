"""The tree of a parsed file. `at` is a position in its text."""

from dataclasses import dataclass
from typing import TypeAlias

from pyomo_dopf.base.arrays import Floats, Objects


@dataclass(frozen=True, slots=True)
class PlainRows:
    """Whole rows of numbers, or a column of names, already read."""

    values: Floats | Objects


@dataclass(frozen=True, slots=True)
class Subscripts:
    """`(a, b)`, or `{a, b}` if `braces`. A lone colon is None."""

    items: list["Expression | None"]
    braces: bool


@dataclass(frozen=True, slots=True)
class Reference:
    """A variable or function, followed by field names and subscripts."""

    name: str
    path: list[str | Subscripts]
    at: int


@dataclass(frozen=True, slots=True)
class Brackets:
    """`[...]`, or `{...}` if `braces`, as (position, elements) for each row."""

    rows: list[tuple[int, list["Expression"]]]
    braces: bool


@dataclass(frozen=True, slots=True)
class Operations:
    """A value, then (operator, other operands) steps applied in turn.

    Being flat, a long sum needs no recursion. A sign or a transposition has no other operand,
    and a range with a stride has two.
    """

    first: "Expression"
    steps: list[tuple[str, list["Expression"]]]


Expression: TypeAlias = float | str | PlainRows | Reference | Brackets | Operations


@dataclass(frozen=True, slots=True)
class Assignment:
    """`target = value`, or `[a, b] = value`."""

    targets: list[Reference]
    value: Expression
    at: int


@dataclass(frozen=True, slots=True)
class Command:
    """A statement such as `return` or `clear a b`."""

    name: str
    words: list[str]
    at: int


@dataclass(frozen=True, slots=True)
class Choice:
    """`if`, `elseif` and `else`, as (condition, statements) pairs."""

    branches: list[tuple[Expression, list["Statement"]]]
    at: int


Statement: TypeAlias = Assignment | Command | Choice
