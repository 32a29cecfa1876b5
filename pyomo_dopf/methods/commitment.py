"""`commit`: from a case to a verified schedule, centrally or zone by zone."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central.lazy_integer import solve_integer_lazily
from pyomo_dopf.algorithms.integer.release_and_fix import release_and_fix
from pyomo_dopf.algorithms.run.checkpoint import signature_of
from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import MIP_GAP, Options, check_options
from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Callback, Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.areas.area import require_enough_areas
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.commitment.instance import Instance, typical_price
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.commitment_conflict import explain, lack_of_capacity
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models import zonal_angle, zonal_isf
from pyomo_dopf.models.zonal_outages import LaggedBounds
from pyomo_dopf.models.zone_blocks import read_schedule
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.commitment import CommitmentResult
from pyomo_dopf.results.schedule_tables import schedule_tables
from pyomo_dopf.results.verify_schedule import review

MAX_ITERATIONS = 2000
EXACT_TOL, ADMM_TOL = 1e-5, 1e-3
# Mismatches on several links add up, so the drivers aim this far below the verified tolerance.
_TOL_SHARE = 0.1
_GENERATOR = ("seed", "reserve", "no_load", "keep_ratings")
_SHARED = [
    "zones",
    "partitioner",
    "soft_limits",
    "susceptance",
    "solver",
    "solver_options",
    "tol",
    "mip_gap",
]
_APART = [*_SHARED, "preset", "rho", "workers", "checkpoint"]
METHODS = {"zonal-admm": [*_APART, "step", "external"], "central": _SHARED, "angle-admm": _APART}


@dataclass(frozen=True)
class _Request:
    zones: Any = None
    partitioner: str | None = None
    soft_limits: bool = False
    susceptance: str = "matpower"
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None
    tol: float | None = None
    mip_gap: float = MIP_GAP
    preset: str | None = None
    rho: float | None = None
    workers: int = 1
    checkpoint: PathLike | None = None
    step: str | None = None
    external: str | None = None

    def __post_init__(self) -> None:
        require_choice(
            "solver of integer programs", self.solver or "highs", ("highs", "scip", "gurobi")
        )
        require_choice("step", self.step or "admm", ("newton", "admm"))
        require_choice("kind of external limit", self.external or "linked", ("linked", "lagged"))
        if not (isinstance(self.mip_gap, int | float) and 0 <= self.mip_gap < 1):
            raise InputError(f"mip_gap must be a share from 0 to below 1, not {self.mip_gap!r}")
        if self.step == "newton" and (self.preset or self.lagged or self.rho):
            raise InputError("preset, rho and lagged bounds need step='admm'")

    @property
    def lagged(self) -> bool:
        return self.external == "lagged" or (self.external is None and self.preset is not None)


def commit(
    case: Any,
    method: str | None = None,
    *,
    security: bool | None = None,
    hours: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    **options: Any,
) -> CommitmentResult:
    """Solve a unit commitment, and verify the schedule.

    Args:
        case: Egret data with time series, a JSON file of UnitCommitment.jl or PGLib-UC,
            `pglib-uc:NAME`, or anything that `read` takes, from which an instance is generated.
        method: `zonal-admm`, `central` or `angle-admm`. By default the first, unless there is
            only one zone.
        security: Guard against the loss of any one branch. By default, against the outages that
            the case lists.
        hours: The horizon: by default the case's own, or 24.
        max_iterations: The most iterations.
        time_limit: The most seconds.
        callback: Called with a `Progress` after each iteration; returning True stops the solve.
        comm: An mpi4py communicator, all of whose ranks make this call and get the result.
        **options: `zones` (as `areas` of `partition`), `partitioner`, `soft_limits`, `mip_gap`,
            `tol`, `solver`, `solver_options` and `susceptance`; for a generated instance `seed`,
            `reserve`, `no_load` and `keep_ratings`; for the distributed methods `preset`, `rho`,
            `workers` and `checkpoint`; for `zonal-admm`, `step` and `external`. None means the
            default.

    Raises:
        InputError: For a case or an option that cannot be used.
    """
    require_choice("method", method or "central", METHODS)
    ranks, given = communicator(comm), read_commitment(case)
    options = {name: value for name, value in options.items() if value is not None}
    buses = len(given.active.buses if isinstance(given, Network) else given.net.buses)
    method = method or ("central" if buses == 1 or options.get("zones") == 1 else "zonal-admm")
    check_options(f"method {method!r}", [*METHODS[method], *_GENERATOR], options)
    if ranks.size > 1 and method == "central":
        raise InputError(
            "method 'central' runs in one process; under MPI use zonal-admm or angle-admm"
        )
    drawing = {name: options.pop(name) for name in _GENERATOR if name in options}
    chosen, run = _Request(**options), Run(max_iterations, time_limit, callback, ranks)
    instance = _instance(given, hours, security, chosen.susceptance, drawing)
    if instance.outages and method == "angle-admm":
        raise InputError("angle-admm guards against no outages; use zonal-admm, or security=False")
    for note in () if ranks.rank else instance.notes:
        warnings.warn(f"{instance.net.name}: {note}", stacklevel=2)
    network = instance.case or instance.net
    result = run.result(_solve(instance, method, chosen, run), method, network.name, network)
    return CommitmentResult(**vars(result), instance=instance)


def _instance(
    given: Instance | Network,
    hours: int | None,
    security: bool | None,
    susceptance: str,
    drawing: dict[str, Any],
) -> Instance:
    for name, number, least in (("hours", hours, 1), ("seed", drawing.get("seed"), 0)):
        if number is not None and not (isinstance(number, Integral) and int(number) >= least):
            raise InputError(f"{name} must be a whole number from {least}, not {number!r}")
    if isinstance(given, Network):
        given = generate(
            given, hours or 24, security=bool(security), susceptance=susceptance, **drawing
        )
    elif drawing:
        raise InputError(
            f"{given.net.name} has its own time series; {min(drawing)!r} is for generated ones"
        )
    elif hours is not None:
        given = given.first_hours(hours)
    if security is None:
        return given
    return replace(given, outages=tuple(range(len(given.net.branches))) if security else ())


def _zones(
    instance: Instance, method: str, options: _Request, run: Run
) -> tuple[Ints, tuple[Any, ...]]:
    """Each bus's zone from 0, and the zones' labels."""
    net, zones = instance.case or instance.net, options.zones
    if zones is None:
        zones = 1 if method == "central" else min(2, len(instance.net.buses))
    partitioner = options.partitioner or ("boundary" if isinstance(zones, Integral) else None)
    # A search under a time limit may end differently on each process, so the first one decides.
    divided = run.comm.gather([] if run.comm.rank else [partition(net, zones, partitioner)])[0]
    require_enough_areas(len(divided), run.comm)
    return divided.index[net.live["buses"]], divided.labels


def _solve(instance: Instance, method: str, options: _Request, run: Run) -> Answer:
    area, labels = _zones(instance, method, options, run)
    if not options.soft_limits and (message := lack_of_capacity(instance, options.susceptance)):
        return Answer.infeasible(message)
    zones = make_zones(instance, area, options.susceptance, run.comm)
    formulation: Any = zonal_angle if method == "angle-admm" else zonal_isf
    lagged = {"lagged": options.lagged} if method == "zonal-admm" else {}
    m = formulation.build(zones, options.soft_limits, comm=run.comm, **lagged)
    outcome, bound, tol = _drive(m, method, options, run)
    details: dict[str, Any] = {
        "zones": len(labels),
        "periods": instance.periods,
        "period_hours": instance.period_hours,
    }
    if math.isfinite(bound) and outcome.status is not Status.INFEASIBLE:
        details["lower_bound"] = bound
    if outcome.status is Status.INFEASIBLE:
        outcome = replace(outcome, message=explain(m, instance, outcome.conflict, labels, run.comm))
    if math.isnan(outcome.objective):
        return Answer(outcome, details=details)

    limits = formulation.priced_limits(m, run.comm)
    schedule = read_schedule(m, instance, len(labels), formulation.prices(m), limits, run.comm)
    seen = review(instance, schedule, area, options.susceptance)
    cost = schedule.total_cost(instance)
    if "lower_bound" in details:
        details["gap"] = max(cost - bound, 0.0) / max(abs(cost), 1e-9)
    if instance.outages:
        details |= {
            "outages": len(instance.outages) - len(seen.skipped),
            "skipped_outages": len(seen.skipped),
        }
    named = np.array(labels, dtype=object if any(isinstance(k, str) for k in labels) else np.int64)
    tables = schedule_tables(instance, schedule, seen, named[area])
    return Answer(replace(outcome, objective=cost), seen.violation, tol, tables, details)


def _lazy_data(zone: Instance) -> tuple[Any, ...]:
    return zone.net.fingerprint, zone.outages, zone.emergency, zone.demand


def _drive(m: Any, method: str, options: _Request, run: Run) -> tuple[Outcome, float, float]:
    """Solve the model. Returns the outcome, a lower bound, and the tolerance to verify."""
    monitor = run.monitor(MAX_ITERATIONS)
    plain = (
        method == "angle-admm"
        or options.step == "admm"
        or options.lagged
        or options.preset
        or options.rho
    )
    tol = options.tol or (ADMM_TOL if plain else EXACT_TOL)
    driving = Options(
        solver=options.solver,
        solver_options=options.solver_options,
        tol=_TOL_SHARE * tol,
        mip_gap=options.mip_gap,
    )
    if method == "central":
        return *solve_integer_lazily(m, monitor, driving), tol
    own = [block.data.instance for block in m.zone.values()]
    # The angle model's `exchange` is a constraint, and it has no outages to lag.
    is_lagged = options.lagged and method == "zonal-admm" and hasattr(m, "exchange")
    driving = replace(
        driving,
        step="admm" if plain else None,
        published=options.preset is not None,
        rho=options.rho,
        price=typical_price(own, run.comm),
        workers=options.workers,
        checkpoint=options.checkpoint,
        label=signature_of(
            [f"{method} {options.lagged}", *(d for zone in own for d in _lazy_data(zone))]
        ),
        lagged=LaggedBounds(m.exchange) if is_lagged else None,
    )
    return *release_and_fix(m, monitor, driving), tol
