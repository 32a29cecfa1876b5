"""`dopf convert`."""

import argparse
import sys

from pyomo_dopf.base.text import printable
from pyomo_dopf.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    parser.add_argument("out", metavar="OUT", help="a MATPOWER .m file, or Egret's .json")


def run(args: argparse.Namespace) -> int:
    """Write the case, and its notes on standard error."""
    from pyomo_dopf.grid.readers import read
    from pyomo_dopf.grid.writers.conversion import convert

    net = read(args.case)
    for note in convert(net, args.out):
        print(f"note: {printable(note)}", file=sys.stderr)
    print(
        f"{printable(args.out)}: {len(net.buses):,} buses, {len(net.branches):,} branches, "
        f"{len(net.generators):,} generators"
    )
    return 0
