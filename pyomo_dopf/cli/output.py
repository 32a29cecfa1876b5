"""Print a Result, and write the files that were asked for."""

import argparse
import json
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base import files
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.text import printable
from pyomo_dopf.cli.tables import print_tables

if TYPE_CHECKING:
    from pyomo_dopf.base.communication import Communicator
    from pyomo_dopf.results.result import Result


def require_writable(args: argparse.Namespace) -> None:
    """Refuse output paths that cannot be written, before a long solve rather than after it."""
    for flag, is_folder in (("out", True), ("report", False)):
        if (given := getattr(args, flag, None)) is not None:
            files.require_writable(given, is_folder, f"--{flag}")
    if getattr(args, "out", None) is not None:
        from pyomo_dopf.results.store import require_no_case_in

        require_no_case_in(Path(args.out))


def deliver(result: "Result", args: argparse.Namespace) -> int:
    """Print the result on the first rank, and write its files. Returns the exit status."""
    from pyomo_dopf.cli.processes import world

    try:
        if world().rank == 0 and args.json:
            print(json.dumps(result.summary(), allow_nan=False))
        elif world().rank == 0:
            _print_summary(result)
    finally:
        # Even if the reader of standard output has gone.
        _write(result, args, world())
    return 0 if result.solved else 1


def _write(result: "Result", args: argparse.Namespace, comm: "Communicator") -> None:
    """The first rank writes for all, unless each has a private result of its own."""
    from pyomo_dopf.base.audit import own_path, place
    from pyomo_dopf.base.progress import PART
    from pyomo_dopf.results import store

    is_apart = bool(getattr(args, "private", None)) and comm.size > 1
    if is_apart or comm.rank == 0:
        if args.out:
            folder = Path(args.out)
            own = folder / place(comm.rank, comm.size) if is_apart else folder
            written = {own}
            if is_apart or PART in result.state:
                written |= {folder / place(rank, comm.size) for rank in range(1, comm.size)}
            with files.writing_together():
                result.save(own)
                if comm.rank == 0:
                    store.remove_others(folder, written)
        if args.report:
            result.report(own_path(args.report, comm) if is_apart else args.report)
    elif args.out and PART in result.state:
        try:
            replace(result, tables={}).save(Path(args.out, place(comm.rank, comm.size)))
        except InputError as error:
            warnings.warn(f"{error}; a warm start would need this rank's state", stacklevel=2)


def _print_summary(result: "Result") -> None:
    from pyomo_dopf.results.record import cost_figures, shown_details

    lines = {"status": f"{result.status}: {result.message}" if result.message else result.status}
    lines |= (costs := cost_figures(result))
    lines["iterations"] = str(result.iterations)
    lines["seconds"] = f"{result.seconds:.2f}"
    if not math.isnan(result.max_violation):
        where = f" ({result.worst})" if result.worst else ""
        lines["max violation"] = f"{result.max_violation:.1e} p.u., verified{where}"
    for name, figure in shown_details(result).items():
        if isinstance(figure, str | int | float) and (words := name.replace("_", " ")) not in costs:
            lines[words] = f"{figure:.6g}" if isinstance(figure, float) else str(figure)
    if isinstance(error := result.details.get("ac_error"), dict):
        lines["AC power flow"] = _ac_error(error)
    print(printable(f"{result.case} by {result.method}"))
    width = max(map(len, lines))
    for name, text in lines.items():
        print(printable(f"  {name:<{width}}  {text}"))
    print_tables(result)


def _ac_error(error: dict[str, Any]) -> str:
    if not error["converged"]:
        return "did not converge"
    return (
        f"flows differ by up to {error['flow_error_mw']:.2f} MW, "
        f"true loading up to {error['max_loading']:.1%}"
    )
