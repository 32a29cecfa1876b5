"""Release-and-fix: a heuristic for linked blocks that have integer variables.

In a release the blocks choose their own integers, at the links' prices and with a penalty on
leaving their agreed values. A fix holds the integers, and solves what is left, which is convex. The
relaxation comes first, for its prices and its bound. A fix with no solution is mended: the
relaxation is solved again with a charge on leaving the chosen integers, and the next release starts
from there. Once there is a point the blocks take turns to improve it, and a small problem ends in
branch and bound. `NewtonTurns` and `AdmmTurns` take these steps, each in its own way.
"""

from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer.admm_driver import PublishedAdmm
from pyomo_dopf.algorithms.integer.admm_turns import AdmmTurns
from pyomo_dopf.algorithms.integer.newton_turns import NewtonTurns
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome


def release_and_fix(
    model: Any, monitor: Monitor, options: Options | None = None
) -> tuple[Outcome, float]:
    """Solve a model block by block, and load the best feasible point and its duals.

    Returns the outcome, whose objective is NaN if there is no such point, and a bound on the
    optimum.
    """
    with monitor, np.errstate(all="ignore"):
        options = options or Options()
        by_admm = PublishedAdmm if options.published else AdmmTurns
        driver = (by_admm if options.step == "admm" else NewtonTurns)(model, monitor, options)
        return driver.run(), driver.structure.sign * driver.bound
