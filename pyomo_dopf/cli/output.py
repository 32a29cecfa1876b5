"""Print a Result, and write the files that were asked for."""

import argparse
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.text import aligned, printable

if TYPE_CHECKING:
    from pyomo_dopf.results.result import Result

_MOST_ROWS = 10


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]], most: int = 0) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    print(*aligned([header, *(rows[:most] if most else rows)]), sep="\n")
    if most and len(rows) > most:
        print(f"  and {len(rows) - most} more")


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


def deliver(result: "Result", args: argparse.Namespace, unit: str = "$/h") -> int:
    """Print the result and write its files, on the first rank. Returns the exit status."""
    from pyomo_dopf.cli.processes import world

    if world().rank == 0:
        try:
            if args.json:
                print(json.dumps(result.summary(), allow_nan=False))
            else:
                _print_summary(result, unit)
        finally:
            # Even if the reader of standard output has gone.
            if args.out:
                result.save(args.out)
            if args.report:
                result.report(args.report)
    return 0 if result.solved else 1


def _print_summary(result: "Result", unit: str) -> None:
    lines = {"status": f"{result.status}: {result.message}" if result.message else result.status}
    if math.isfinite(result.objective):
        lines["cost"] = f"{result.objective:,.2f} {unit}"
    lines["iterations"] = str(result.iterations)
    lines["seconds"] = f"{result.seconds:.2f}"
    if not math.isnan(result.max_violation):
        where = f" ({result.worst})" if result.worst else ""
        lines["max violation"] = f"{result.max_violation:.1e} p.u., verified{where}"
    for name, figure in result.details.items():
        if isinstance(figure, str | int | float):
            lines[name.replace("_", " ")] = (
                f"{figure:.6g}" if isinstance(figure, float) else str(figure)
            )
    if isinstance(error := result.details.get("ac_error"), dict):
        lines["AC power flow"] = _ac_error(error)
    print(printable(f"{result.case} by {result.method}"))
    width = max(map(len, lines))
    for name, text in lines.items():
        print(printable(f"  {name:<{width}}  {text}"))
    _print_congestion(result.tables.get("branches", {}))
    _print_shedding(result.tables.get("buses", {}))


def _ac_error(error: dict[str, Any]) -> str:
    if not error["converged"]:
        return "did not converge"
    return (
        f"flows differ by up to {error['flow_error_mw']:.2f} MW, "
        f"true loading up to {error['max_loading']:.1%}"
    )


def _print_congestion(branches: dict[str, Any]) -> None:
    from pyomo_dopf.results.congestion import NOTICEABLE, congested_rows

    if not {"loading", "pf", "rating"} <= branches.keys():
        return
    order = congested_rows(branches)
    print(f"congested lines: {len(order)}")
    columns = {"flow MW": branches["pf"], "rating": branches["rating"]}
    if "price" in branches:
        columns["$/MWh"] = branches["price"]
    if "overload" in branches and branches["overload"].max(initial=0) > NOTICEABLE:
        columns["overload MW"] = branches["overload"]
    rows = [
        [branches[k][row] for k in ("branch", "from_bus", "to_bus")]
        + [f"{values[row]:,.2f}" for values in columns.values()]
        for row in order
    ]
    if rows:
        print_table(["branch", "from", "to", *columns], rows, _MOST_ROWS)


def _print_shedding(buses: dict[str, Any]) -> None:
    if "shed" not in buses:
        return
    shed = buses["shed"]
    order = sorted((abs(shed) > 1e-3).nonzero()[0], key=lambda row: -abs(shed[row]))
    if order:
        print(f"load shed: {shed.clip(min=0).sum():,.2f} MW (negative: a surplus that is spilled)")
        rows = [[buses["bus"][row], f"{shed[row]:,.2f}"] for row in order]
        print_table(["bus", "shed MW"], rows, _MOST_ROWS)
