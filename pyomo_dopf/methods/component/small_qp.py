"""Vectors of three numbers, and the nearest point of a polyhedron among them."""

from typing import Any, TypeAlias

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.native.compiled import helper

Vector: TypeAlias = tuple[float, float, float]

_ZERO = (0.0, 0.0, 0.0)
_NEVER = 1e300
_SLACK = 1e-13
_MOST_ADDITIONS = 12


@helper
def dot(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def row_of(rows: Floats, k: Any) -> Vector:
    """The first three entries of a row."""
    return rows[k, 0], rows[k, 1], rows[k, 2]


@helper
def _decompose(a: Vector, first: Vector, second: Vector, third: Vector, count: int) -> Any:
    """a's coordinates on the first `count` vectors, and its part that is normal to them."""
    if count == 0:
        return _ZERO, a
    if count == 1:
        along = dot(a, first) / dot(first, first)
        return (along, 0.0, 0.0), plus(a, -along, first)
    normal = _cross(first, second)
    last = third if count == 3 else normal
    scale, turned = 1 / dot(normal, last), _cross(last, a)
    on_first, on_second = dot(second, turned) * scale, -dot(first, turned) * scale
    on_last = dot(normal, a) * scale
    if count == 3:
        return (on_first, on_second, on_last), _ZERO
    return (on_first, on_second, 0.0), plus(_ZERO, on_last, normal)


@helper
def nearest(rows: Floats, point: Vector) -> tuple[Vector, bool]:
    """The point nearest the given one with `rows[:, :3] @ point <= rows[:, 3]`, if there is one.

    The multipliers are left in `rows[:, 4]`. This is Goldfarb and Idnani's dual active set: it
    moves onto the most violated row, dropping those whose multipliers fall to zero on the way.
    """
    for k in range(len(rows)):
        rows[k, 4] = 0.0
    active, count = (0, 0, 0), 0
    for _ in range(_MOST_ADDITIONS):
        new, excess = -1, _SLACK
        for k in range(len(rows)):
            beyond = dot(row_of(rows, k), point) - rows[k, 3]
            if beyond > excess and rows[k, 4] == 0.0:
                new, excess = k, beyond
        if new < 0:
            break
        row = row_of(rows, new)
        while True:
            i, j, k = active
            along, free = _decompose(row, row_of(rows, i), row_of(rows, j), row_of(rows, k), count)
            reach = dot(free, free)
            step, dropped = (excess / reach if reach > 1e-18 * dot(row, row) else _NEVER), -1
            for k in range(count):
                if along[k] > 0 and rows[active[k], 4] < step * along[k]:
                    step, dropped = rows[active[k], 4] / along[k], k
            if not step < _NEVER:
                return point, False
            point, excess = plus(point, -step, free), excess - step * reach
            for k in range(count):
                rows[active[k], 4] -= step * along[k]
            rows[new, 4] += step
            if dropped < 0:
                active, count = (new, active[0], active[1]), count + 1
                break
            rows[active[dropped], 4] = 0.0
            active = (active[1 if dropped == 0 else 0], active[1 if dropped == 2 else 2], 0)
            count -= 1
    return point, True
