"""`commit`: from a case to a verified schedule, centrally or zone by zone."""

from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import check_options
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.progress import Callback
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods import commitment_by_zone, commitment_central
from pyomo_dopf.methods.run import Run, options_of
from pyomo_dopf.models import commitment
from pyomo_dopf.results.commitment import CommitmentResult

_OF_THE_MODEL = (
    *("zones", "partitioner", "soft_limits", "susceptance"),
    *("hard_limits", "zonal_reserve", "relaxed"),
    *("seed", "reserve", "no_load", "keep_ratings"),
)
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
    **options: Any,
) -> CommitmentResult:
    """Solve a unit commitment, and verify the schedule.

    Args:
        case: Egret data with time series, a JSON file of UnitCommitment.jl or PGLib-UC,
            `pglib-uc:NAME`, or anything that `read` takes, from which an instance is generated.
        method: `zonal-admm`, `central` or `angle-admm`. By default the first, unless there is
            only one zone.
        security: True guards against the loss of any one branch, and a list of branches, or its
            file, against theirs. By default, against the outages that the case lists.
        hours: The horizon: by default the case's own, or 24.
        max_iterations: The most iterations.
        time_limit: The most seconds, from this call on.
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
    ranks = communicator(comm)
    run = Run(max_iterations, time_limit, callback, ranks)
    given = read_commitment(case)
    options = {name: value for name, value in options.items() if value is not None}
    buses = len(given.active.buses if isinstance(given, Network) else given.net.buses)
    method = method or ("central" if buses == 1 or options.get("zones") == 1 else "zonal-admm")
    check_options(f"method {method!r}", METHODS[method], options)
    if ranks.size > 1 and method == "central":
        raise InputError(
            "method 'central' runs in one process; under MPI use zonal-admm or angle-admm"
        )
    stated = {name: options.pop(name) for name in (*_OF_THE_MODEL, "external") if name in options}
    if method != "central":
        stated.setdefault("zones", min(2, buses))
    if method == "angle-admm":
        stated["form"] = "angles"
    elif "preset" in options:
        stated.setdefault("external", "lagged")
    if "preset" in options:
        stated.setdefault("zonal_reserve", True)
    model = commitment.build(given, security=security, hours=hours, comm=ranks, **stated)
    solver = commitment_central if method == "central" else commitment_by_zone
    answer, network = solver.solve_built(model, run, **options), model.form.network
    result: CommitmentResult = answer.extended(run.result(answer, method, network.name, network))
    return result
