"""`dopf compare`."""

import argparse
import json
import sys
from typing import TYPE_CHECKING

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.cli import flags, output, processes
from pyomo_dopf.cli.progress import watching
from pyomo_dopf.methods.table import METHODS

if TYPE_CHECKING:
    from pyomo_dopf.base.progress import Callback, Progress

# A warm start and a checkpoint belong to one method, and the bound is the row of `soc`.
_OF_ONE_SOLVE = ("warm_start", "checkpoint", "bound", "private", "audit")
_OPTIONS = [name for name in flags.FLAGS if name not in _OF_ONE_SOLVE]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    parser.add_argument(
        "--methods", metavar="A,B,...", help=f"some of {', '.join(METHODS)}; default all"
    )
    parser.add_argument(
        "--steps",
        metavar="A,B,...",
        help="a row for each of these values of --step, beside a central solve",
    )
    parser.add_argument(
        "--reference",
        metavar="M",
        help="measure gaps and price errors against M; default ac, or else one that solves",
    )
    flags.add_options(parser, _OPTIONS)
    flags.add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    """Solve by each method, print the table and write the files."""
    if processes.world().size > 1:
        raise InputError("compare runs in one process, not under MPI")
    output.require_writable(args)
    with watching("compare") as shown:
        from pyomo_dopf.methods.compare import compare

        options = flags.given(args, _OPTIONS)
        callback = shown and _Announcer(shown)
        comparison = compare(
            args.case,
            args.methods,
            steps=args.steps,
            reference=args.reference,
            callback=callback,
            **options,
        )
    try:
        print(json.dumps(comparison.summary(), allow_nan=False) if args.json else comparison)
    finally:  # The files are wanted even if the reader has gone, as with `| head`.
        if args.out:
            comparison.save(args.out)
        if args.report:
            comparison.report(args.report)
    return 0 if comparison.solved else 1


class _Announcer:
    """Names each method above its progress."""

    def __init__(self, shown: "Callback") -> None:
        self.shown, self.method = shown, ""

    def __call__(self, method: str, progress: "Progress") -> None:
        if method != self.method:
            self.method = method
            print(f"{method}:", file=sys.stderr, flush=True)
        self.shown(progress)
