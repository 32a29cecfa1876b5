"""`dopf split`."""

import argparse

from pyomo_dopf.cli import flags
from pyomo_dopf.cli.progress import stdout_to_stderr

_OPTIONS = ("areas", "partitioner")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    flags.add_options(parser, _OPTIONS)
    parser.add_argument("--out", metavar="DIR", required=True, help="write the area files here")


def run(args: argparse.Namespace) -> int:
    """Write the files, and print their names."""
    from pyomo_dopf.grid.areas.split_files import split

    with stdout_to_stderr():
        files = split(args.case, args.out, **flags.given(args, _OPTIONS))
    print(*files, sep="\n")
    return 0
