"""`dopf info`."""

import argparse
import json
from dataclasses import asdict

from pyomo_dopf.base.text import printable
from pyomo_dopf.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    flags.add_case(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    """Print what the case holds, and what is odd in it."""
    from pyomo_dopf.grid.readers import read
    from pyomo_dopf.grid.summary import summarise
    from pyomo_dopf.results.record import plain

    summary = summarise(read(args.case))
    if args.json:
        print(json.dumps(plain(asdict(summary)), allow_nan=False))
        return 0
    lines = {}
    for table, live in summary.in_service.items():
        count = getattr(summary, table)
        if count or table not in ("dc_lines", "storage"):
            some = f" ({live:,} in service)" if live < count else ""
            lines[table.replace("dc_", "DC ")] = f"{count:,}{some}"
    if summary.storage:
        lines["storage"] += f", {summary.storage_mw:,.8g} MW, {summary.storage_mwh:,.8g} MWh"
    if summary.outages:
        lines["outages"] = f"{summary.outages:,} listed"
    if summary.periods > 1 or summary.period_hours != 1:
        peak = f", peak load {summary.peak_load_mw:,.8g} MW" if summary.periods > 1 else ""
        lines["periods"] = f"{summary.periods:,} of {summary.period_hours:g} h{peak}"
    if summary.interfaces:
        lines["interfaces"] = f"{summary.interfaces:,}"
    lines |= {
        "islands": f"{summary.islands:,}",
        "areas": f"{summary.areas:,}",
        "load": f"{summary.load_mw:,.8g} MW, {summary.load_mvar:,.8g} MVAr",
        "capacity": f"{summary.capacity_mw:,.8g} MW",
        "base": f"{summary.base_mva:g} MVA",
    }
    print(printable(summary.name))
    for name, text in lines.items():
        print(f"  {name:<10}  {text}")
    print("worth knowing:" if summary.oddities else "nothing odd")
    for oddity in summary.oddities:
        print(f"  {printable(oddity)}")
    return 0
