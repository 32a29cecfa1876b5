"""Parse the command line, run a command, and turn what goes wrong into one line."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from pyomo_dopf import __version__
from pyomo_dopf.base.errors import InputError, unknown
from pyomo_dopf.cli import processes, startup

BAD_INPUT = 2
COMMANDS = {
    "solve": "solve an optimal power flow",
    "commit": "solve a unit commitment, centrally or by zone",
    "compare": "solve one case by several methods, side by side",
    "partition": "divide a case into areas, and write them as CSV",
    "split": "write one file an area or zone, with only its own data",
    "info": "summarise a case, and list what is odd in it",
    "convert": "write a case as a MATPOWER or Egret file",
    "solvers": "list the solvers, and how to get those that are missing",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="dopf",
        description="Distributed and lazy-constraint optimal power flow.",
        epilog="Exit status: 0 if solved, 1 if not, 2 for bad input or usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dopf {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    flags: list[str] = []
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"pyomo_dopf.cli.{name}")
            module.add_arguments(command)
            if any(action.dest == "case" for action in command._actions):
                text = "a table of costs by generator, in place of the case's own"
                command.add_argument("--costs", metavar="FILE", help=text)
            command.set_defaults(run=module.run)
            flags = [flag for action in command._actions for flag in action.option_strings]
    args, rest = parser.parse_known_args(words)
    for word in rest:
        if word.startswith("-"):
            raise unknown("option", word.partition("=")[0], flags)
    if rest:
        raise InputError(f"unexpected argument {rest[0]!r}")
    return args


def _with_costs(args: argparse.Namespace) -> Any:
    from pyomo_dopf.grid.areas.split_files import is_split
    from pyomo_dopf.grid.commitment.reader import read_commitment
    from pyomo_dopf.grid.network import Network
    from pyomo_dopf.grid.readers import read

    if is_split(args.case):
        raise InputError(f"{args.case}: split files hold their costs; give --costs to dopf split")
    # The commands that take zones would lose an instance's units if it were read as an OPF.
    case = args.case
    if hasattr(args, "zones"):
        try:
            case = read_commitment(case)
        except InputError:
            # Data over time that is no commitment may still be split into areas.
            if not hasattr(args, "areas") or args.zones is not None:
                raise
    if not isinstance(case, Network | str):
        raise InputError(
            f"{args.case}: --costs is not for a commitment instance, which has its own"
        )
    return read(case, costs=args.costs)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `dopf`, and return its exit status."""
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        if argv is None:
            startup.prepare()
        if getattr(args, "costs", None) is not None:
            args.case = _with_costs(args)
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except InputError as error:
        return processes.fail(f"dopf: error: {' '.join(str(error).splitlines())}", BAD_INPUT)
    except KeyboardInterrupt:
        return processes.fail("dopf: interrupted", 1)
    except MemoryError:
        return processes.fail("dopf: error: out of memory", 1)
    except BrokenPipeError:
        # The reader has gone, as with `| head`; Python's own last flush must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception:
        processes.abort_after_crash()
        raise
