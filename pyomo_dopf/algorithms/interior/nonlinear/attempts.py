"""The Newton step's attempts on smooth nonlinear blocks: where each starts, and in what units."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dopf.algorithms.interior import newton
from pyomo_dopf.algorithms.interior.nonlinear.newton import COLD, FAR, WARM, SmoothNewton
from pyomo_dopf.algorithms.interior.nonlinear.units import at_start, per_unit
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.attempts import Attempt
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.prover import Prover, Verifying

FROM_AFAR = "started again with a larger barrier"


def smooth_attempts(
    structure: Structure,
    tol: float | None,
    price: float | None,
    verified: Callable[[], float] | None,
) -> list[Attempt]:
    """From the model's values and duals; the arguments are as in `Options`."""
    wanted = tol or newton.TOL
    tolerance = Tolerance(wanted, wanted / 10, wanted if tol or price else np.inf)
    leniency, prover = 1.0 if tol or price else newton.LENIENCY, Verifying if price else Prover
    first = Attempt(
        partial(_make, price, COLD), tolerance, leniency, FROM_AFAR, False, verified, prover
    )
    # A dual for every row is what an earlier solve leaves.
    weights = (WARM, COLD, FAR) if structure.take_duals() else (COLD, FAR)
    return [replace(first, make=partial(_make, price, mu)) for mu in weights]


def _make(
    price: float | None,
    mu: float,
    structure: Structure,
    units: Units,
    tolerance: Tolerance,
    monitor: Monitor,
) -> SmoothNewton:
    structure.take_duals()
    units = per_unit(structure, price) if price else at_start(structure, units)
    return SmoothNewton(structure, units, tolerance, monitor, mu)
