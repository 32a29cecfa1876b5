"""A program as it stands once a point has chosen values for its integer variables."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.native.presolve import tighten
from pyomo_dopf.solvers.program import Program


def fixed(program: Program, chosen: Floats) -> Program:
    """With its integers held at the chosen values."""
    lower, upper = np.where(program.integer, chosen, [program.lower, program.upper])
    return replace(program, lower=lower, upper=upper)


def charged(program: Program, chosen: Floats, rate: float) -> Program:
    """With a charge for each unit that a chosen integer moves off its bound."""
    away = 1.0 * (chosen <= program.lower) - (chosen >= program.upper)
    charge = rate * program.integer * away
    return replace(
        program, linear=program.linear + charge, constant=program.constant - charge @ chosen
    )


def stepped(program: Program, chosen: Floats, steps: Floats) -> Program:
    """With each integer whose step is 1 or -1 held to move at least that far."""
    return replace(
        program,
        lower=np.where(steps > 0, chosen + 1, program.lower),
        upper=np.where(steps < 0, chosen - 1, program.upper),
    )


def presolved(program: Program) -> Program:
    """Relaxed, with bounds in place of the inequalities that its fixed variables settle."""
    plain = np.flatnonzero(program.row_lower < program.row_upper)
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    lower, upper, needed = tighten(
        program.matrix[plain], row_lower[plain], row_upper[plain], program.lower, program.upper
    )
    row_lower[plain[~needed]], row_upper[plain[~needed]] = -np.inf, np.inf
    upper = np.where(np.abs(upper - lower) <= 1e-9, lower, upper)
    return replace(
        program.relaxed(), lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper
    )
