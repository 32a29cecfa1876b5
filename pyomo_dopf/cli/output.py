"""Print a Result, and write the files that were asked for."""

import argparse
import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.text import printable
from pyomo_dopf.cli.tables import print_tables

if TYPE_CHECKING:
    from pyomo_dopf.results.result import Result


def require_writable(args: argparse.Namespace) -> None:
    """Refuse output paths that cannot be written, before a long solve rather than after it."""
    for flag, is_folder in (("out", True), ("report", False)):
        if (given := getattr(args, flag, None)) is None:
            continue
        path = Path(given).absolute()
        if os.path.exists(path) and path.is_dir() != is_folder:  # noqa: PTH110
            wanted = "directory" if is_folder else "file"
            raise InputError(f"{given}: --{flag} needs a {wanted}, and this is not one")
        start = path if is_folder else path.parent
        nearest = next(each for each in (start, *start.parents) if os.path.exists(each))  # noqa: PTH110
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"{given}: cannot write in {nearest}")


def deliver(result: "Result", args: argparse.Namespace) -> int:
    """Print the result and write its files, on the first rank. Returns the exit status."""
    from pyomo_dopf.cli.processes import world

    if world().rank == 0:
        try:
            if args.json:
                print(json.dumps(result.summary(), allow_nan=False))
            else:
                _print_summary(result)
        finally:
            # Even if the reader of standard output has gone.
            if args.out:
                result.save(args.out)
            if args.report:
                result.report(args.report)
    return 0 if result.solved else 1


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
