"""`dopf partition`."""

import argparse
import sys

from pyomo_dopf.cli import flags
from pyomo_dopf.cli.progress import stdout_to_stderr

_OPTIONS = ("areas", "partitioner")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    flags.add_options(parser, _OPTIONS)
    parser.add_argument("--out", metavar="FILE", help="write the CSV here, not to standard output")


def run(args: argparse.Namespace) -> int:
    """Write the `bus,area` table, and its sizes on standard error."""
    from pyomo_dopf.grid.areas.partitions import partition
    from pyomo_dopf.grid.readers import read

    with stdout_to_stderr():
        net = read(args.case)
        areas = partition(net, **flags.given(args, _OPTIONS))
    if args.out:
        areas.save(args.out)
    else:
        print(areas.to_csv().replace("\r\n", "\n"), end="")
    lines, index = net.branches, areas.index
    ties = (index[lines.from_bus] != index[lines.to_bus]) & net.live["branches"]
    sizes = ", ".join(str((index == number).sum()) for number in range(len(areas)))
    print(f"{len(areas)} areas of {sizes} buses, with {ties.sum()} tie lines", file=sys.stderr)
    return 0
