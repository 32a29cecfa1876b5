"""`dopf commit`."""

import argparse
from collections.abc import Iterable
from typing import Any

from pyomo_dopf.cli import flags, output, processes
from pyomo_dopf.cli.progress import watching

_SHARED = (
    *("soft_limits", "seed", "susceptance", "solver", "preset", "rho", "tol"),
    *("max_iterations", "time_limit", "checkpoint", "workers", "private", "audit"),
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
    "step": (
        str,
        "NAME",
        "zonal-admm: solve the convex cycles by newton, or admm (the default if private)",
    ),
    "external": (
        str,
        "NAME",
        "zonal-admm: other zones' outages as linked (default) or lagged rows",
    ),
    "reserve": (float, "X", "generated instances: spinning reserve, as a share of the load"),
    "no_load": (float, "X", "generated instances: a cost of being on, as a share of full output's"),
}
_SWITCHES = {
    "hard_limits": "forbid the shedding, shortfalls and overloads that the case prices",
    "zonal_reserve": "each zone holds a share of the reserve, by its capacity",
    "relaxed": "let the units' states be fractions",
    "keep_ratings": "generated instances: widen no rating",
}


def add_own(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    """Add flags that only a commitment has."""
    for name in names:
        flag = f"--{name.replace('_', '-')}"
        if name in _SWITCHES:
            parser.add_argument(flag, action="store_const", const=True, help=_SWITCHES[name])
        else:
            kind, metavar, text = _OWN[name]
            parser.add_argument(flag, type=kind, metavar=metavar, help=text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a file, a split directory, pglib:NAME, pglib-uc:NAME, matpower:NAME or demo",
    )
    parser.add_argument("--method", metavar="M", help="zonal-admm (default), central or angle-admm")
    flags.add_options(parser, ["security"])
    add_own(parser, (*_OWN, *_SWITCHES))
    flags.add_options(parser, _SHARED)
    flags.add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    """Solve, print and write."""
    comm = processes.world()
    if comm.rank == 0 or args.private:
        output.require_writable(args)
    with watching(args.method or "commit", shown=comm.rank == 0) as callback:
        from pyomo_dopf.methods.commitment import commit

        options = flags.given(args, (*_SHARED, *_OWN, *_SWITCHES, "security"))
        result = commit(args.case, args.method, callback=callback, comm=comm, **options)
    return output.deliver(result, args)
