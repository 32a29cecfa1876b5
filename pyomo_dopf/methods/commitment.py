"""`commit`: from a case to a verified schedule, centrally or zone by zone."""

import math
import warnings
from contextlib import suppress
from typing import Any

from pyomo_dopf.algorithms.run.checkpoint import OtherProblem
from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import check_options
from pyomo_dopf.base.audit import channel
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.deadline import OutOfTime, check_together, deadline
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Callback
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.commitment.first_release import MEANING, earlier_meanings
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.reader import DRAWING, pose
from pyomo_dopf.grid.commitment.zones import ZoneData, case_zones
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods import commitment_by_zone, commitment_central
from pyomo_dopf.methods.commitment_answer import CommitmentAnswer
from pyomo_dopf.methods.run import Run, options_of
from pyomo_dopf.models import commitment
from pyomo_dopf.results.commitment import CommitmentResult

_OF_THE_MODEL = (
    *("zones", "partitioner", "soft_limits", "susceptance"),
    *("hard_limits", "zonal_reserve", "relaxed"),
    *DRAWING,
)
# Of the time that is left, the most that the search for zones may take.
_PARTITIONER_SHARE = 0.1
_APART = [*_OF_THE_MODEL, *options_of(commitment_by_zone.solve_built)]
METHODS = {
    "zonal-admm": [*_APART, "external"],
    "central": [*_OF_THE_MODEL, *options_of(commitment_central.solve_built)],
    "angle-admm": [name for name in _APART if name != "step"],
}


def commit(
    case: Any,
    method: str | None = None,
    *,
    security: Any = None,
    hours: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    private: bool | None = False,
    audit: PathLike | None = None,
    **options: Any,
) -> CommitmentResult:
    """Solve a unit commitment, and verify the schedule.

    Args:
        case: Egret data with time series, a JSON file of UnitCommitment.jl or PGLib-UC,
            `pglib-uc:NAME`, a directory that `split` wrote, or anything that `read` takes, from
            which an instance is generated.
        method: `zonal-admm`, `central` or `angle-admm`. By default the first, unless there is
            only one zone.
        security: True guards against the loss of any one branch, and a list of branches, or its
            file, against theirs. By default, against the outages that the case lists.
        hours: The horizon: by default the case's own, or 24.
        max_iterations: The most iterations.
        time_limit: The most seconds, from this call on.
        callback: Called with a `Progress` after each iteration; returning True stops the solve.
        comm: An mpi4py communicator, all of whose ranks make this call and get the result.
        private: Send nothing of a zone but what is at its boundary. Each rank's result then has
            only its own zones' rows.
        audit: A file in which to list the messages that this rank sent.
        **options: `zones` (as `areas` of `partition`), `partitioner`, `mip_gap`, `tol`, `solver`,
            `solver_options` and `susceptance`. `soft_limits` prices the limits that the case leaves
            hard, and `hard_limits` forbids what it prices. With `zonal_reserve` each zone holds a
            share of the reserve, by its capacity. `relaxed` lets the units' states be fractions.
            For a generated instance `seed`, `reserve`, `no_load` and `keep_ratings`; for the
            distributed methods `preset`, `rho`, `workers` and `checkpoint`; for `zonal-admm`,
            `step` and `external`. None means the default.

    Raises:
        InputError: For a case or an option that cannot be used.
    """
    require_choice("method", method or "central", METHODS)
    with channel(communicator(comm), private, audit) as ranks:
        run = Run(max_iterations, time_limit, callback, ranks)
        return _commit(case, method, security, hours, run, options)


def _commit(
    case: Any,
    method: str | None,
    security: Any,
    hours: int | None,
    run: Run,
    options: dict[str, Any],
) -> CommitmentResult:
    ranks = run.comm
    with collector_paused():
        given = commitment.read_case(case, ranks)
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(given, ZoneData):
        count = len(given.areas.labels)
    else:
        count = min(2, len(given.active.buses if isinstance(given, Network) else given.net.buses))
    method = method or ("central" if count == 1 or options.get("zones") == 1 else "zonal-admm")
    check_options(f"method {method!r}", METHODS[method], options)
    if ranks.private and method == "central":
        raise InputError("a private commitment is by zonal-admm or angle-admm, in several zones")
    if ranks.size > 1 and method == "central":
        raise InputError(
            "method 'central' runs in one process; under MPI use zonal-admm or angle-admm"
        )
    stated = {name: options.pop(name) for name in (*_OF_THE_MODEL, "external") if name in options}
    if method == "angle-admm":
        stated["form"] = "angles"
    elif "preset" in options:
        stated.setdefault("external", "lagged")
    if "preset" in options:
        stated.setdefault("zonal_reserve", True)
    if isinstance(given, ZoneData):
        return _solve(given, method, run, stated | {"security": security, "hours": hours}, options)

    drawing = {name: stated.pop(name) for name in DRAWING if name in stated}
    instance = pose(given, hours, security, stated.get("susceptance", "matpower"), drawing)
    zones = stated.get("zones", 1 if method == "central" else count)
    clock = run.monitor(1)
    # A checkpoint needs the same zones in every run, whatever the time limit.
    seconds = math.inf if "checkpoint" in options else _PARTITIONER_SHARE * clock.remaining
    if not clock.limit():
        partitioner = stated.pop("partitioner", None)
        stated["zones"] = case_zones(instance, zones, partitioner, ranks, seconds)
    try:
        return _solve(instance, method, run, stated, options)
    except OtherProblem:
        if resumed := _resume_as_released(instance, method, run, stated, options):
            return resumed
        raise


def _solve(
    case: Instance | ZoneData,
    method: str,
    run: Run,
    stated: dict[str, Any],
    options: dict[str, Any],
) -> CommitmentResult:
    """Build with what is `stated`, and solve with the `options`."""
    whole = case if isinstance(case, Instance) and not run.comm.private else None
    name = case.net.name if isinstance(case, Instance) else case.areas.name
    clock, model = run.monitor(1), None
    with suppress(OutOfTime), deadline(clock.remaining, is_alone=run.comm.size == 1):
        check_together(run.comm)
        model = commitment.build(case, comm=run.comm, **stated)
    if late := clock.limit():
        answer = CommitmentAnswer(clock.outcome(late), instance=whole)
    else:
        solver = commitment_central if method == "central" else commitment_by_zone
        answer = CommitmentAnswer(clock.outcome(Status.TIME_LIMIT), instance=whole)
        with suppress(OutOfTime), clock.deadline():
            answer = solver.solve_built(model, run, **options)
    network = None if whole is None else whole.case or whole.net
    result: CommitmentResult = answer.extended(run.result(answer, method, name, network))
    return result


def _resume_as_released(
    instance: Instance, method: str, run: Run, stated: dict[str, Any], options: dict[str, Any]
) -> CommitmentResult | None:
    """The solve from a checkpoint that is of the instance as the first release read it."""
    if stated.get("zonal_reserve") is False or run.comm.private:
        return None
    as_given = stated | {"soft_limits": False, "zonal_reserve": True}
    for earlier in earlier_meanings(instance, bool(stated.get("soft_limits"))):
        with suppress(OtherProblem):
            result = _solve(earlier, method, run, as_given, options)
            if run.comm.reports:
                warnings.warn(
                    f"{options['checkpoint']}: this checkpoint is of the problem as release 0.1.0 "
                    f"posed it, and so is the result: {MEANING}. Delete it to solve today's",
                    stacklevel=4,
                )
            return result
    return None
