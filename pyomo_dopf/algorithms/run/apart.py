"""The distributed driver: any model of blocks with linear links, by Newton steps or by ADMM."""

from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.admm import block_splitting
from pyomo_dopf.algorithms.admm.anderson import Anderson
from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.metric_splitting import MetricSplitting
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty, ResidualBalancing
from pyomo_dopf.algorithms.admm.splitting import run_splitting
from pyomo_dopf.algorithms.interior import newton
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

MAX_ITERATIONS = 10_000
MOST_NEWTON_LINKS = 3000
"""Past this many stated links, the Newton step's dense system costs more than it saves."""


def solve_apart(
    model: Any,
    monitor: Monitor | None = None,
    options: Options | None = None,
    warm_start: State | None = None,
) -> tuple[Outcome, str]:
    """Solve a model block by block, and load its values and duals. Returns the step taken too."""
    monitor, options = monitor or Monitor(MAX_ITERATIONS), options or Options()
    structure = Structure(model, monitor.comm, options.workers, options.agents)
    step = _step(structure, options)
    checkpoint = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, structure.signature(step), monitor.comm)
    if step == "newton":
        outcome = newton.run_newton(
            structure, monitor, options.tol, options.price, warm_start, checkpoint
        )
        if outcome.status is Status.FAILED and options.step is None:
            # Slower, but it needs no well-conditioned system.
            fallback = replace(options, step="admm", checkpoint=None)
            return solve_apart(model, monitor, fallback)
    else:
        splitting = (MetricSplitting if step == "metric" else BlockSplitting)(
            structure,
            monitor,
            options.solver,
            options.solver_options,
            options.tol or block_splitting.TOL,
            options.rho,
            options.price,
            options.verified,
            1 if options.published else block_splitting.ITERATIONS_BETWEEN_CHECKS,
            options.normalise,
        )
        penalty = options.penalty or (FixedPenalty() if options.rho else ResidualBalancing())
        acceleration = options.acceleration or Anderson()
        outcome = run_splitting(splitting, monitor, penalty, acceleration, warm_start, checkpoint)
    if outcome.state:
        structure.publish()
    return replace(outcome, model=model), step


def _step(structure: Structure, options: Options) -> str:
    if options.step not in (None, "newton") or options.admm_options:
        return options.step or "admm"
    smooth = structure.is_convex
    if options.step == "newton" and not smooth:
        raise InputError("the Newton step needs blocks that are continuous, convex QPs or LPs")
    return options.step or (
        "newton" if smooth and len(structure.links) <= MOST_NEWTON_LINKS else "admm"
    )
