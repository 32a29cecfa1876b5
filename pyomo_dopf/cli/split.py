"""`dopf split`."""

import argparse
from typing import Any

from pyomo_dopf.cli import commit, flags
from pyomo_dopf.cli.progress import stdout_to_stderr

_OPTIONS = ("areas", "partitioner")
_OF_A_COMMITMENT = ("zones", "hours", "reserve", "no_load", "keep_ratings")
_SHARED = ("security", "seed", "susceptance")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    flags.add_options(parser, _OPTIONS)
    parser.add_argument("--out", metavar="DIR", required=True, help="write the area files here")
    group: Any = parser.add_argument_group("a commitment", "--zones generates one for an OPF case")
    commit.add_own(group, _OF_A_COMMITMENT)
    flags.add_options(group, _SHARED)


def run(args: argparse.Namespace) -> int:
    """Write the files, and print their names."""
    from pyomo_dopf.grid.areas.split_files import split

    with stdout_to_stderr():
        options = flags.given(args, (*_OPTIONS, *_OF_A_COMMITMENT, *_SHARED))
        files = split(args.case, args.out, **options)
    print(*files, sep="\n")
    return 0
