"""The distributed driver: any model of blocks with linear links, by Newton steps or by ADMM."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyomo_dopf.algorithms import block_splitting, newton
from pyomo_dopf.algorithms.anderson import Anderson
from pyomo_dopf.algorithms.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.checkpoint import Checkpoint
from pyomo_dopf.algorithms.metric_splitting import MetricSplitting
from pyomo_dopf.algorithms.monitor import Monitor
from pyomo_dopf.algorithms.penalty import FixedPenalty, ResidualBalancing
from pyomo_dopf.algorithms.splitting import Acceleration, PenaltyRule, run_splitting
from pyomo_dopf.algorithms.structure import Structure
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

STEPS = ("newton", "admm", "metric")
MAX_ITERATIONS = 10_000
MOST_NEWTON_LINKS = 3000
"""Past this many stated links, the Newton step's dense system costs more than it saves."""
_ADMM_OPTIONS = ("solver", "solver_options", "rho", "penalty", "acceleration")


@dataclass(frozen=True)
class Settings:
    """How the blocks are coordinated.

    `step` is by default `newton` where the blocks allow it and no option of ADMM is given, else
    `admm`. `rho` alone is a fixed penalty; with `penalty` it is the rule's first. `agents`
    lists each agent's block, or blocks, if they are not the model's top-level ones.
    """

    step: str | None = None
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None
    rho: float | None = None
    penalty: PenaltyRule | None = None
    acceleration: Acceleration | None = None
    tol: float | None = None
    workers: int = 1
    checkpoint: PathLike | None = None
    agents: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if self.step is not None:
            require_choice("step", self.step, STEPS)
        if self.step == "newton" and self.admm_options:
            raise InputError(f"the Newton step does not take the option {self.admm_options[0]!r}")
        for name, kind in (("penalty", PenaltyRule), ("acceleration", Acceleration)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} must be an instance of {kind.__name__}")

    @property
    def admm_options(self) -> list[str]:
        """The options given that only ADMM takes."""
        return [name for name in _ADMM_OPTIONS if getattr(self, name) is not None]


@dataclass(frozen=True)
class Hints:
    """What a caller may know of its model.

    `price` is a typical link price. `verified` returns the true violation at the point in the
    model, which ADMM then brings within its tolerance. `check_every` spaces ADMM's lazy checks.
    Without `normalise`, ADMM penalises the links in the units in which they are written.
    """

    price: float | None = None
    verified: Callable[[], float] | None = None
    check_every: int = block_splitting.ITERATIONS_BETWEEN_CHECKS
    normalise: bool = True


def solve_apart(
    model: Any,
    monitor: Monitor | None = None,
    settings: Settings | None = None,
    warm_start: State | None = None,
    hints: Hints | None = None,
) -> tuple[Outcome, str]:
    """Solve a model block by block, and load its values and duals. Returns the step taken too."""
    monitor, settings = monitor or Monitor(MAX_ITERATIONS), settings or Settings()
    hints = hints or Hints()
    structure = Structure(model, monitor.comm, settings.workers, settings.agents)
    step = _step(structure, settings)
    checkpoint = None
    if settings.checkpoint is not None:
        checkpoint = Checkpoint(settings.checkpoint, structure.signature(step), monitor.comm)
    if step == "newton":
        outcome = newton.run_newton(
            structure, monitor, settings.tol, hints.price, warm_start, checkpoint
        )
        if outcome.status is Status.FAILED and settings.step is None:
            # Slower, but it needs no well-conditioned system.
            fallback = replace(settings, step="admm", checkpoint=None)
            return solve_apart(model, monitor, fallback, None, hints)
    else:
        splitting = (MetricSplitting if step == "metric" else BlockSplitting)(
            structure,
            monitor,
            settings.solver,
            settings.solver_options,
            settings.tol or block_splitting.TOL,
            settings.rho,
            hints.price,
            hints.verified,
            hints.check_every,
            hints.normalise,
        )
        penalty = settings.penalty or (FixedPenalty() if settings.rho else ResidualBalancing())
        acceleration = settings.acceleration or Anderson()
        outcome = run_splitting(splitting, monitor, penalty, acceleration, warm_start, checkpoint)
    if outcome.state:
        structure.publish()
    return replace(outcome, model=model), step


def _step(structure: Structure, settings: Settings) -> str:
    if settings.step not in (None, "newton") or settings.admm_options:
        return settings.step or "admm"
    smooth = structure.is_convex
    if settings.step == "newton" and not smooth:
        raise InputError("the Newton step needs blocks that are continuous, convex QPs or LPs")
    return settings.step or (
        "newton" if smooth and len(structure.links) <= MOST_NEWTON_LINKS else "admm"
    )
