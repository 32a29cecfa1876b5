"""The distributed driver: any model of blocks with linear links, by Newton steps or by ADMM."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm import block_splitting
from pyomo_dopf.algorithms.admm.anderson import Anderson
from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.metric_splitting import MetricSplitting
from pyomo_dopf.algorithms.admm.splitting import Admm
from pyomo_dopf.algorithms.integer.lagrangian import with_proved_gap
from pyomo_dopf.algorithms.interior import newton
from pyomo_dopf.algorithms.interior.nonlinear.attempts import smooth_attempts
from pyomo_dopf.algorithms.neighbours.app import AuxiliaryProblem
from pyomo_dopf.algorithms.neighbours.atc import TargetCascading
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.kept import Kept
from pyomo_dopf.algorithms.problem.split import split
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, units_of
from pyomo_dopf.algorithms.run.attempts import RESCALED, Attempt, decide
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.diagnosis import Diagnosis, Maker
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import PRIVATE_STEPS, Options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

MAX_ITERATIONS = 10_000
MOST_NEWTON_LINKS = 3000
"""Past this many stated links, the Newton step's dense system costs more than it saves."""
_TO_ADMM = "Newton to ADMM"
_BY_NEIGHBOURS = {"atc": TargetCascading, "app": AuxiliaryProblem}


def solve_apart(
    model: Any,
    monitor: Monitor | None = None,
    options: Options | None = None,
    warm_start: State | None = None,
    keep: bool = False,
) -> tuple[Outcome, str]:
    """Solve a model block by block, and load its values and duals. Returns the step taken too.

    With `keep`, the model holds on to its compiled blocks and the last iterate, which its next
    such solve goes on from if only bounds have moved.
    """
    monitor, options = monitor or Monitor(MAX_ITERATIONS), options or Options()
    keep, settings = keep and options.checkpoint is None, _settings(options, monitor)
    kept = Kept.take(model, settings, monitor.comm) if keep and warm_start is None else None
    by_neighbours = monitor.comm.private and options.step in PRIVATE_STEPS
    structure = (
        kept.structure
        if kept
        else split(model, monitor.comm, options.workers, options.agents, by_neighbours)
    )
    step, checkpoint = _step(structure, options), None
    if options.checkpoint is not None:
        step, checkpoint = _checkpoint(options.checkpoint, structure, step, options.step is None)
    if kept:
        units, (held, state) = kept.units, kept.memory or (None, None)
        warm_start = state if held == structure.lazy_count else None
    else:
        # Before any lazy row, so that a warm start is judged in the units of a cold one.
        units = units_of(structure, options.price)
        kept = Kept(structure, units, settings, options.price) if keep else None
        structure.start_rows(checkpoint.saved[1] if checkpoint and checkpoint.saved else warm_start)
    auxiliary: list[Maker] = [newton.Newton if step == "newton" else partial(admm_on, Options())]
    if monitor.comm.private and not structure.is_convex:
        auxiliary = []  # Up to 1,000 iterations on the linear rows alone seldom prove anything.
    attempts = _newton_attempts(structure, options) if step == "newton" else []
    if step != "newton" or options.step is None:
        attempts += _admm_attempts(structure, options)
    outcome = decide(structure, attempts, auxiliary, monitor, units, warm_start, checkpoint)
    if outcome.status is Status.SOLVED and structure.has_integers:
        diagnosis = Diagnosis(structure, units, auxiliary, monitor)
        outcome = with_proved_gap(outcome, diagnosis, options.mip_gap)
    structure.load(outcome)
    if kept and outcome.status is Status.SOLVED:
        kept.memory = None if outcome.fallbacks else (structure.lazy_count, outcome.state)
        for agent in structure.agents:
            agent.solver = None
        kept.leave()
    return replace(outcome, model=model), "admm" if _TO_ADMM in outcome.fallbacks else step


def _checkpoint(
    path: PathLike, structure: Structure, step: str, is_default: bool
) -> tuple[str, Checkpoint]:
    """The checkpoint, and the step to go on with. Nonlinear blocks may have one of ADMM."""
    if is_default and step == "newton" and not structure.is_convex:
        of_admm = Checkpoint(path, structure.signature("admm"), structure.comm)
        if of_admm.is_on_disk():
            return "admm", of_admm
    # ADMM's stored signatures leave out the nonlinear rows.
    curved = [a.program.smooth for a in structure.agents if step == "newton" and a.program.smooth]
    data = [each for part in curved for each in part.numbers()]
    return step, Checkpoint(path, structure.signature(step, *data), structure.comm)


def _settings(options: Options, monitor: Monitor) -> tuple[Any, ...]:
    """What a kept structure and its iterate depend on, beside the model."""
    groups = [each if isinstance(each, list | tuple) else [each] for each in options.agents or ()]
    agents = None if options.agents is None else [list(map(id, group)) for group in groups]
    place = monitor.comm.rank, monitor.comm.size, options.workers
    admm = options.admm_options, options.rho, options.normalise, options.published
    return "apart", agents, place, options.step, options.price, admm


def _step(structure: Structure, options: Options) -> str:
    if options.step not in (None, "newton") or options.admm_options:
        return options.step or "admm"
    smooth = structure.is_smooth
    if options.step == "newton" and not smooth:
        raise InputError("the Newton step needs continuous variables and smooth functions")
    return options.step or (
        "newton" if smooth and len(structure.links) <= MOST_NEWTON_LINKS else "admm"
    )


def _absolute(options: Options, tol: float) -> float:
    """A tolerance holds in the rows' own units too if the user gave it, or they are per unit."""
    return tol if options.tol or options.price else np.inf


def _newton_attempts(structure: Structure, options: Options) -> list[Attempt]:
    if not structure.is_convex:
        return smooth_attempts(structure, options.tol, options.price, options.verified)
    tol = options.tol or newton.TOL
    tolerance = Tolerance(tol, tol / 100, _absolute(options, tol))
    first = Attempt(newton.Newton, tolerance, 1.0 if options.tol else newton.LENIENCY)
    return [first, replace(first, fallback=RESCALED, generous=True)]


def _admm_attempts(structure: Structure, options: Options) -> list[Attempt]:
    tol = options.tol or block_splitting.TOL
    # Nothing here knows the size of a nonlinear term, so a small value cannot be held to its own.
    floor = 1e-2 if structure.is_convex else 1.0
    tolerance = Tolerance(tol, tol / 10, _absolute(options, tol), floor, floor)
    last = Attempt(partial(admm_on, options), tolerance, 1.0, _TO_ADMM, verified=options.verified)
    if not structure.is_convex:
        return [last]
    # ADMM follows a ray slowly, so it asks for a diagnosis early; that may find nothing wrong.
    wary = replace(last, make=partial(admm_on, options, runaway=block_splitting.SUSPECT))
    return [wary, replace(last, fallback=RESCALED, generous=True)]


def admm_on(
    options: Options,
    structure: Structure,
    units: Units,
    tolerance: Tolerance,
    monitor: Monitor,
    runaway: float = block_splitting.RUNAWAY,
) -> Admm:
    """ADMM, or a step of its kin, on a structure's blocks, as the options ask."""
    kind = MetricSplitting if options.step == "metric" else BlockSplitting
    splitting = kind(structure, units, tolerance, monitor, options)
    splitting.runaway = runaway
    if options.step in _BY_NEIGHBOURS:
        return _BY_NEIGHBOURS[options.step](splitting, monitor)
    penalty = options.penalty or splitting.default_rule()
    return Admm(splitting, monitor, penalty, options.acceleration or Anderson())
