"""`dopf solve`."""

import argparse

from pyomo_dopf.cli import flags, output, processes
from pyomo_dopf.cli.progress import watching
from pyomo_dopf.methods.table import DEFAULT, METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    names = ", ".join(METHODS)
    parser.add_argument(
        "--method", default=DEFAULT, metavar="M", help=f"{names}; default {DEFAULT}"
    )
    flags.add_options(parser, flags.FLAGS)
    flags.add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    """Solve, print and write."""
    comm = processes.world()
    if comm.rank == 0 or args.private:
        output.require_writable(args)
    with watching(args.method, shown=comm.rank == 0) as callback:
        from pyomo_dopf.methods.entry import solve

        options = flags.given(args, flags.FLAGS)
        result = solve(args.case, args.method, callback=callback, comm=comm, **options)
    return output.deliver(result, args)
