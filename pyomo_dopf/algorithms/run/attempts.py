"""From a Structure to a proved verdict: one attempt after another, each fall-back recorded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dopf.algorithms.problem.certificates import Tolerance, crossed_bounds
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, units_of
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.diagnosis import Diagnosis, Maker
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.prover import Prover, infeasible
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

_NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)
RESCALED = "started again in larger units"


@dataclass(frozen=True)
class Attempt:
    """A coordinator, and what its answer must meet: see `Prover`.

    `fallback` is what the outcome says if it comes to this attempt after another.
    """

    make: Maker
    tolerance: Tolerance
    leniency: float = 1.0
    fallback: str = ""
    generous: bool = False
    verified: Callable[[], float] | None = None
    prover: type[Prover] = Prover


def decide(
    structure: Structure,
    attempts: Sequence[Attempt],
    auxiliary: Sequence[Maker],
    monitor: Monitor,
    units: Units,
    warm_start: State | None = None,
    checkpoint: Checkpoint | None = None,
) -> Outcome:
    """Try until something is proved or a limit is reached. `auxiliary` is for the Diagnosis.

    With none, a suspicion of infeasibility ends the solve as `failed`.
    """
    if (crossed := crossed_bounds(structure, units)) is not None:
        return infeasible(structure, crossed, monitor)
    start, waiting, diagnosed = structure.points, list(attempts), -1
    fallbacks: list[str] = []
    with monitor:
        while True:
            attempt = waiting[0]
            prover = attempt.prover(
                structure, units, attempt.tolerance, attempt.leniency, attempt.verified
            )
            sizes = units.widened(structure) if attempt.generous else units
            coordinator = attempt.make(structure, sizes, attempt.tolerance, monitor)
            outcome = iterate(coordinator, monitor, prover, warm_start, checkpoint)
            suspicion, held = prover.suspicion, structure.lazy_count
            if outcome.status is not Status.FAILED or (suspicion in _NO_OPTIMUM and not auxiliary):
                break
            warm_start = checkpoint = None
            structure.restart(start)
            # A near miss of the optimum is likelier to need another attempt than a diagnosis.
            is_near_miss = suspicion is Status.SOLVED and len(waiting) > 1
            if auxiliary and held != diagnosed and not is_near_miss:
                diagnosed = held
                if found := Diagnosis(structure, units, auxiliary, monitor).verdict(suspicion):
                    outcome = found
                    break
                structure.restart(start)
            if (limit := monitor.limit()) is not None:
                outcome = monitor.outcome(limit, objective=np.nan)
                break
            if structure.lazy_count > held:
                units = units_of(structure)
            elif waiting := waiting[1:]:
                fallbacks.append(waiting[0].fallback)
            else:
                outcome = _unproved(outcome, suspicion)
                break
    of_blocks = structure.comm.about("which solvers took over").gather(
        text for a in structure.agents for text in a.fallbacks
    )
    return replace(outcome, fallbacks=(*dict.fromkeys(of_blocks), *fallbacks))


def _unproved(outcome: Outcome, suspicion: Status | None) -> Outcome:
    if suspicion not in _NO_OPTIMUM:
        return outcome
    return replace(outcome, message=f"{outcome.message}; no proof that it is {suspicion} was found")
