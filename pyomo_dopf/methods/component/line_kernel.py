"""Every line's problem (16), by Newton's method from its last answer.

Only the difference of the angles enters the flows, so a line has three variables: its end
voltages u and v, and that difference d. Each Newton step is an exact quadratic program over their
bounds and the two linearised ratings.

An iteration on case118_ieee takes 0.08 ms with the kernels, and 1.1 s with Ipopt on each block.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.methods.component.small_qp import Vector, dot, nearest, plus, row_of
from pyomo_dopf.models.forms.components.arrays import BOUNDS, LINE_LINKS, RATING
from pyomo_dopf.solvers.native.compiled import helper, kernel

Six: TypeAlias = tuple[float, float, float, float, float, float]
"""A symmetric matrix as (00, 01, 02, 11, 12, 22), or the factors of one."""

FLAT = (1.0, 1.0, 0.0, 0.0, 0.0)
"""What a line remembers, at first: u, v, d, and the price of its rating at each end."""

_MOST_STEPS = 30
_LONGEST_STEP = 0.3
# The flows' error after a step is about the step times the change that it made in them.
_FLOW_ERROR = 1e-10
_FROM, _TO = 6, 7


@helper
def _plus_square(h: Six, weight: float, a: Vector) -> Six:
    """h + weight a aᵀ."""
    x, y, z = weight * a[0], weight * a[1], weight * a[2]
    return (
        h[0] + x * a[0], h[1] + x * a[1], h[2] + x * a[2],
        h[3] + y * a[1], h[4] + y * a[2], h[5] + z * a[2],
    )  # fmt: skip


@helper
def _factor(h: Six) -> Six:
    """h = L D Lᵀ, as the inverse of D and the three entries under L's diagonal."""
    i0 = 1 / h[0]
    l10, l20 = h[1] * i0, h[2] * i0
    i1, rest = 1 / (h[3] - l10 * h[1]), h[4] - l10 * h[2]
    l21 = rest * i1
    return i0, i1, 1 / (h[5] - l20 * h[2] - l21 * rest), l10, l20, l21


@helper
def _forward(factors: Six, scale: Vector, a: Vector) -> Vector:
    """scale L⁻¹ a."""
    second = a[1] - factors[3] * a[0]
    third = a[2] - factors[4] * a[0] - factors[5] * second
    return scale[0] * a[0], scale[1] * second, scale[2] * third


@helper
def _backward(factors: Six, a: Vector) -> Vector:
    """L⁻ᵀ a."""
    second = a[1] - factors[5] * a[2]
    return a[0] - factors[3] * second - factors[4] * a[2], second, a[2]


@helper
def _add_end(
    gradient: Vector, h: Six, end: Any, price: float, weights: Floats, target: Floats, link: int
) -> Any:
    """Add the penalty on one end's flows, and its priced rating, but for the flows' curvature.

    Also returns what multiplies the curvature of p and of q.
    """
    p, q, dp, dq = end
    on_p, on_q = weights[link] * (p - target[link]), weights[link + 1] * (q - target[link + 1])
    gradient = plus(plus(gradient, on_p, dp), on_q, dq)
    h = _plus_square(_plus_square(h, weights[link], dp), weights[link + 1], dq)
    if price > 0:
        inverse = 1 / (p * p + q * q + 1e-30)
        pull = price * math.sqrt(inverse)
        h = _plus_square(h, pull * inverse, plus(plus((0.0, 0.0, 0.0), p, dq), -q, dp))
        on_p, on_q = on_p + pull * p, on_q + pull * q
    return gradient, h, on_p, on_q


@helper
def _set_row(rows: Floats, k: Any, row: Vector, room: float) -> None:
    rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3] = row[0], row[1], row[2], room


@helper
def _rating_row(factors: Six, root: Vector, end: Any, rating: float) -> tuple[Vector, float]:
    p, q, dp, dq = end
    apparent = math.sqrt(p * p + q * q) + 1e-30
    slope = plus(plus((0.0, 0.0, 0.0), p / apparent, dp), q / apparent, dq)
    return _forward(factors, root, slope), rating - apparent


@helper
def _limited_step(rows: Floats, free: Vector, overload_price: float) -> tuple[Vector, float, float]:
    """The step nearest the free one within the rows, and the price of the rating at each end.

    The two prices may add up to `overload_price`; at that price the worse end pays its overload.
    """
    start, end = row_of(rows, _FROM), row_of(rows, _TO)
    gap, lead = plus(end, -1.0, start), rows[_TO, 3] - rows[_FROM, 3]
    wanted, at_from, at_to = free, 0.0, 0.0
    for attempt in range(3):
        step, found = nearest(rows, wanted)
        if attempt == 0:
            at_from, at_to = (rows[_FROM, 4], rows[_TO, 4]) if found else (0.0, 0.0)
            if (found and at_from + at_to <= overload_price) or overload_price == np.inf:
                break
            wanted, rows[_FROM, 3] = plus(free, -overload_price, start), np.inf
            _set_row(rows, _TO, gap, lead)
        elif attempt == 1:
            at_from, at_to = overload_price - rows[_TO, 4], rows[_TO, 4]
            if found and at_from >= 0:
                break
            wanted, rows[_TO, 3] = plus(free, -overload_price, end), np.inf
            at_from, at_to = 0.0, overload_price
    return step, at_from, at_to


@helper
def _moved(end: Any, step: Vector) -> tuple[float, float]:
    return end[0] + dot(end[2], step), end[1] + dot(end[3], step)


@kernel
def solve_lines(
    start: int,
    stop: int,
    lines: Floats,
    memory: Floats,
    squared: bool,
    overload_prices: Floats,
    target: Floats,
    weights: Floats,
    x: Floats,
) -> None:
    """Put in `x` the links that minimise Σ weights (x - target)² / 2 over each line's limits."""
    rows = np.zeros((8, 5))
    for line in range(start, stop):
        f = LINE_LINKS * line
        t = f + LINE_LINKS // 2
        g_ff, b_ff, g_ft, b_ft = lines[line, 0], lines[line, 1], lines[line, 2], lines[line, 3]
        g_tf, b_tf, g_tt, b_tt = lines[line, 4], lines[line, 5], lines[line, 6], lines[line, 7]
        low = lines[line, BOUNDS], lines[line, BOUNDS + 1], lines[line, BOUNDS + 2]
        high = lines[line, BOUNDS + 3], lines[line, BOUNDS + 4], lines[line, BOUNDS + 5]
        rating, overload_price = lines[line, RATING], overload_prices[line]
        # With the angles' weighted mean at its best, their penalty is one on the difference.
        d_weight = weights[f + 3] * weights[t + 3] / (weights[f + 3] + weights[t + 3])
        d_target = target[f + 3] - target[t + 3]
        u, v, d = row_of(memory, line)
        from_price, to_price = memory[line, 3], memory[line, 4]
        over = False

        for _ in range(_MOST_STEPS):
            cos, sin, uv = math.cos(d), math.sin(d), u * v
            a, b = g_ft * cos + b_ft * sin, g_ft * sin - b_ft * cos
            c, e = g_tf * cos - b_tf * sin, -g_tf * sin - b_tf * cos
            # Each end's p and q, and their gradients.
            near = (
                g_ff * u * u + uv * a,
                -b_ff * u * u + uv * b,
                (2 * g_ff * u + v * a, u * a, -uv * b),
                (-2 * b_ff * u + v * b, u * b, uv * a),
            )
            far = (
                g_tt * v * v + uv * c,
                -b_tt * v * v + uv * e,
                (v * c, 2 * g_tt * v + u * c, uv * e),
                (v * e, -2 * b_tt * v + u * e, -uv * c),
            )
            u_link, v_link, du, dv, bend = u, v, 1.0, 1.0, 0.0
            if squared:
                u_link, v_link, du, dv, bend = u * u, v * v, 2 * u, 2 * v, 2.0
            on_u = weights[f + 2] * (u_link - target[f + 2])
            on_v = weights[t + 2] * (v_link - target[t + 2])
            gradient = (on_u * du, on_v * dv, d_weight * (d - d_target))
            h = (weights[f + 2] * du * du, 0.0, 0.0, weights[t + 2] * dv * dv, 0.0, d_weight)
            gradient, h, pf, qf = _add_end(gradient, h, near, from_price, weights, target, f)
            gradient, h, pt, qt = _add_end(gradient, h, far, to_price, weights, target, t)

            along, across = pf * a + qf * b + pt * c + qt * e, qf * a - pf * b + pt * e - qt * c
            uu = 2 * (pf * g_ff - qf * b_ff) + bend * on_u
            vv = 2 * (pt * g_tt - qt * b_tt) + bend * on_v
            ud, vd, dd = v * across, u * across, -uv * along
            factors = _factor((h[0] + uu, h[1] + along, h[2] + ud, h[3] + vv, h[4] + vd, h[5] + dd))
            if not (factors[0] > 0 and factors[1] > 0 and factors[2] > 0):
                factors = _factor(h)  # Not convex here: take a Gauss-Newton step.
            downhill = (-gradient[0], -gradient[1], -gradient[2])
            inverse = (factors[0], factors[1], factors[2])
            step = _backward(factors, _forward(factors, inverse, downhill))

            (pf, qf), (pt, qt) = _moved(near, step), _moved(far, step)
            loaded = over or from_price + to_price > 0
            loaded |= max(pf * pf + qf * qf, pt * pt + qt * qt) > rating * rating
            inside = low[0] <= u + step[0] <= high[0] and low[1] <= v + step[1] <= high[1]
            if loaded or not (inside and low[2] <= d + step[2] <= high[2]):
                # In the coordinates D^½ Lᵀ step, the quadratic program is a projection.
                root = (math.sqrt(factors[0]), math.sqrt(factors[1]), math.sqrt(factors[2]))
                here = (u, v, d)
                for k in range(3):
                    row = _forward(factors, root, (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)))
                    _set_row(rows, k, row, high[k] - here[k])
                    _set_row(rows, 3 + k, (-row[0], -row[1], -row[2]), here[k] - low[k])
                rows[_FROM, 3] = rows[_TO, 3] = np.inf
                if loaded:
                    row, room = _rating_row(factors, root, near, rating)
                    _set_row(rows, _FROM, row, room)
                    row, room = _rating_row(factors, root, far, rating)
                    _set_row(rows, _TO, row, room)
                free = _forward(factors, root, downhill)
                step, from_price, to_price = _limited_step(rows, free, overload_price)
                step = _backward(factors, (root[0] * step[0], root[1] * step[1], root[2] * step[2]))

            length = max(abs(step[0]), abs(step[1]), abs(step[2]))
            if length > _LONGEST_STEP:
                step = plus((0.0, 0.0, 0.0), _LONGEST_STEP / length, step)
            u = min(max(u + step[0], low[0]), high[0])
            v = min(max(v + step[1], low[1]), high[1])
            d = min(max(d + step[2], low[2]), high[2])
            (pf, qf), (pt, qt) = _moved(near, step), _moved(far, step)
            change = abs(pf - near[0]) + abs(qf - near[1]) + length
            # A step along a voltage limit may pass the rating where the free step did not.
            over = max(pf * pf + qf * qf, pt * pt + qt * qt) > rating * rating
            if length * change < _FLOW_ERROR and (change < 1e-5 * rating if loaded else not over):
                break

        memory[line, 0], memory[line, 1], memory[line, 2] = u, v, d
        memory[line, 3], memory[line, 4] = from_price, to_price
        angle = target[f + 3] + d_weight / weights[f + 3] * (d - d_target)
        x[f], x[f + 1], x[f + 2], x[f + 3] = pf, qf, u * u if squared else u, angle
        x[t], x[t + 1], x[t + 2], x[t + 3] = pt, qt, v * v if squared else v, angle - d
