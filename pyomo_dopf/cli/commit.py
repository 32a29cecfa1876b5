"""`dopf commit`."""

import argparse
from typing import TYPE_CHECKING, Any

from pyomo_dopf.cli import flags, output, processes
from pyomo_dopf.cli.progress import watching

if TYPE_CHECKING:
    from pyomo_dopf.results.result import Result

_SHARED = (
    *("soft_limits", "seed", "susceptance", "solver", "preset", "rho", "tol"),
    *("max_iterations", "time_limit", "checkpoint", "workers"),
)
_OWN: dict[str, tuple[Any, str, str]] = {
    "zones": (
        flags.count_or_file,
        "N|FILE",
        "a number of zones (default 2), a bus,area CSV, or 'case'",
    ),
    "partitioner": (str, "NAME", "boundary (default), metis or spectral"),
    "hours": (int, "N", "the horizon; by default the case's own, or 24"),
    "mip_gap": (float, "G", "the relative gap that is good enough; default 0.001"),
    "step": (str, "NAME", "zonal-admm: solve the convex cycles by newton (default) or admm"),
    "external": (
        str,
        "NAME",
        "zonal-admm: other zones' outages as linked (default) or lagged rows",
    ),
    "reserve": (float, "X", "generated instances: spinning reserve, as a share of the load"),
    "no_load": (float, "X", "generated instances: a cost of being on, as a share of full output's"),
}
_MOST_ROWS = 10
_MOST_PERIODS = 48


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "case", metavar="CASE", help="a file, pglib:NAME, pglib-uc:NAME, matpower:NAME or demo"
    )
    parser.add_argument("--method", metavar="M", help="zonal-admm (default), central or angle-admm")
    parser.add_argument(
        "--security",
        action=argparse.BooleanOptionalAction,
        help="guard against the loss of any one branch; by default, of those that the case lists",
    )
    for name, (kind, metavar, text) in _OWN.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
    parser.add_argument(
        "--keep-ratings",
        action="store_const",
        const=True,
        help="generated instances: widen no rating",
    )
    flags.add_options(parser, _SHARED)
    flags.add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    """Solve, print and write."""
    comm = processes.world()
    if comm.rank == 0:
        output.require_writable(args)
    with watching(args.method or "commit", shown=comm.rank == 0) as callback:
        from pyomo_dopf.methods.commitment import commit

        options = flags.given(args, (*_SHARED, *_OWN, "security", "keep_ratings"))
        result = commit(args.case, args.method, callback=callback, comm=comm, **options)
    status = output.deliver(result, args, unit="$")
    if comm.rank == 0 and not args.json and "schedule" in result.tables:
        _print_schedule(result)
    return status


def _print(title: str, table: dict[str, Any], columns: list[str], most: int = _MOST_ROWS) -> None:
    cells = [
        [f"{v:,.2f}" if isinstance(v, float) else v for v in table[k].tolist()] for k in columns
    ]
    if cells[0]:
        print(title)
        output.print_table(
            [k.replace("_", " ") for k in columns], list(zip(*cells, strict=True)), most
        )


def _print_schedule(result: "Result") -> None:
    tables, periods = result.tables, result.tables["periods"]
    states = tables["schedule"]["on"].reshape(-1, len(periods["period"]))
    switching = states.any(axis=1) & ~states.all(axis=1)
    always, never = states.all(axis=1).sum(), (~states.any(axis=1)).sum()
    print(f"generators: {always} always on, {never} always off")
    ids = tables["schedule"]["generator"][:: states.shape[1]][switching]
    if len(ids):
        marks = ["".join(".#"[on] for on in row[:_MOST_PERIODS]) for row in states[switching]]
        output.print_table(
            ["generator", "on (#) by period"], list(zip(ids, marks, strict=True)), _MOST_ROWS
        )
    relief = [name for name in ("reserve", "shortfall", "shed") if periods[name].max() > 0.01]
    shown = ["period", "load", "units_on", *relief, "lmp"]
    _print("periods (MW, and the load's mean price in $/MWh):", periods, shown, _MOST_PERIODS)
    limit = ["branch", "from_bus", "to_bus", "outage", "period", "limit"]
    _print("binding limits (MW, $/MWh; outage 0 is none):", tables["binding"], [*limit, "price"])
    _print("overloads (MW, $):", tables["overloads"], [*limit, "overload", "cost"])
    _print("skipped outages, which split the grid:", tables["skipped_outages"], limit[:3])
