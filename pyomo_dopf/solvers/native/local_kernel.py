"""The compiled loop of `local.LocalSolver`: a dense primal-dual Newton method.

It stays apart from `algorithms.interior`, since a bus is solved thousands of times and is not
convex. A whole warm solve of a bus of case118_ieee takes 0.02 ms here. Its relaxation takes 3 ms,
and one iteration of the general loop on a block of ten variables 0.7 ms.

It is written in scalar loops, which Numba compiles several times faster than array expressions.
"""

import math

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.solvers.native.compiled import exact_kernel

_TO_BOUNDARY = 0.995
# A step this small, in the outputs and in the equalities, leaves an error of about its square.
_LAST_STEP = 1e-5
_LAST_RELATIVE_STEP = 1e-2


@exact_kernel
def _factor(matrix: Floats, work: Floats) -> int:
    """Overwrite the lower triangle with L and D of L D Lᵀ, and count the positive pivots."""
    positive = 0
    for j in range(len(matrix)):
        pivot = matrix[j, j]
        for i in range(j):
            entry = matrix[j, i]
            for k in range(i):
                entry -= work[k] * matrix[i, k]
            work[i] = entry
            matrix[j, i] = entry / matrix[i, i]
            pivot -= entry * matrix[j, i]
        matrix[j, j] = pivot if pivot != 0 else -1e-30
        positive += pivot > 0
    return positive


@exact_kernel
def _substitute(factors: Floats, side: Floats) -> None:
    for j in range(len(factors)):
        for i in range(j):
            side[j] -= factors[j, i] * side[i]
    for j in range(len(factors)):
        side[j] /= factors[j, j]
    for j in range(len(factors) - 1, -1, -1):
        for i in range(j):
            side[i] -= factors[j, i] * side[j]


@exact_kernel
def _dot(matrix: Floats, row: int, vector: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += matrix[row, i] * vector[i]
    return total


@exact_kernel
def newton(
    row: Ints,
    first: Ints,
    second: Ints,
    coefficient: Floats,
    equalities: int,
    outputs: Floats,
    gram: Floats,
    weight: float,
    target: Floats,
    barrier: float,
    first_barrier: float,
    most_steps: int,
    w: Floats,
    dual: Floats,
    slack: Floats,
    slopes: Floats,
) -> bool:
    """Move `w`, `dual` and `slack` to a local minimum, and say whether one was reached.

    `slopes` then has a row of their derivatives for each target, and a last for the barrier.
    """
    size, rows, count, shared = len(w) - 1, len(dual), len(target), len(gram)
    order, mu = size + equalities, first_barrier
    jacobian, hessian = np.zeros((rows, size + 1)), np.zeros((size + 1, size + 1))
    kkt, step, work = np.zeros((order, order)), np.zeros(order), np.zeros(order)
    value, d_slack, d_dual = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    for _ in range(most_steps):
        jacobian.fill(0.0)
        hessian.fill(0.0)
        value.fill(0.0)
        step.fill(0.0)
        for term in range(len(row)):
            r, i, j, c = row[term], first[term], second[term], coefficient[term]
            value[r] += c * w[i] * w[j]
            jacobian[r, i] += c * w[j]
            jacobian[r, j] += c * w[i]
            hessian[i, j] += dual[r] * c
            hessian[j, i] += dual[r] * c

        # Inequalities are condensed. Equalities are also penalised, which changes no step but
        # lets the system be factored with no pivoting.
        for r in range(rows):
            if r == 0:
                stiffness, pull = 0.0, 1.0
            elif r <= equalities:
                stiffness, pull = weight, dual[r] + weight * value[r]
                step[size + r - 1] = -value[r]
            else:
                stiffness = dual[r] / slack[r]
                pull = mu / slack[r] + stiffness * (value[r] + slack[r])
            for i in range(size):
                if jacobian[r, i] != 0:
                    step[i] -= pull * jacobian[r, i]
                    for j in range(i + 1):
                        hessian[i, j] += stiffness * jacobian[r, i] * jacobian[r, j]
        for k in range(count):
            pull = weight * (_dot(outputs, k, w, shared) - target[k])
            for i in range(shared):
                step[i] -= pull * outputs[k, i]

        extra = 0.0
        for _ in range(20):
            kkt.fill(0.0)
            for i in range(size):
                for j in range(i + 1):
                    kkt[i, j] = hessian[i, j]
                    if i < shared:
                        kkt[i, j] += weight * (1 + extra) * gram[i, j]
                kkt[i, i] += 1e-9 + weight * extra
                for r in range(equalities):
                    kkt[size + r, i] = jacobian[r + 1, i]
            for i in range(size, order):
                kkt[i, i] = -1e-11 / weight
            if _factor(kkt, work) == size:
                break
            extra = 4 * extra + 0.1
        _substitute(kkt, step)

        primal_length, dual_length, done = 1.0, 1.0, extra == 0 and mu == barrier
        for k in range(count):
            done &= abs(_dot(outputs, k, step, shared)) < _LAST_STEP
        for r in range(1, rows):
            if r <= equalities:
                d_dual[r] = step[size + r - 1]
                done &= abs(value[r]) < _LAST_STEP
                continue
            d_slack[r] = -value[r] - slack[r] - _dot(jacobian, r, step, size)
            d_dual[r] = (mu - dual[r] * d_slack[r]) / slack[r] - dual[r]
            if -primal_length * d_slack[r] > _TO_BOUNDARY * slack[r]:
                primal_length = -_TO_BOUNDARY * slack[r] / d_slack[r]
            if -dual_length * d_dual[r] > _TO_BOUNDARY * dual[r]:
                dual_length = -_TO_BOUNDARY * dual[r] / d_dual[r]
            done &= abs(d_slack[r] / slack[r]) + abs(d_dual[r] / dual[r]) < _LAST_RELATIVE_STEP
        for i in range(size):
            w[i] += primal_length * step[i]
            if not math.isfinite(w[i]):
                return False
        for r in range(1, rows):
            slack[r] += primal_length * d_slack[r]
            dual[r] += (primal_length if r <= equalities else dual_length) * d_dual[r]
        if primal_length > 0.5 and dual_length > 0.5:
            mu = mu / 5 if mu / 5 > barrier else barrier
        if done:
            break
    else:
        return False

    for k in range(count + 1):
        step.fill(0.0)
        if k < count:
            for i in range(shared):
                step[i] = weight * outputs[k, i]
        else:
            for r in range(equalities + 1, rows):
                for i in range(size):
                    step[i] -= jacobian[r, i] / (slack[r] - d_slack[r])
        _substitute(kkt, step)
        for i in range(size):
            slopes[k, i] = step[i]
        for r in range(1, rows):
            if r <= equalities:
                slopes[k, size + 1 + r] = step[size + r - 1]
            else:
                change = -_dot(jacobian, r, step, size)
                slopes[k, size + 1 + r] = ((k == count) - dual[r] * change) / slack[r]
                slopes[k, size + 1 + rows + r] = change
    return True
