"""The tables that are printed under a result's summary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.text import aligned, figure

if TYPE_CHECKING:
    from pyomo_dopf.results.record import Record

_MOST_ROWS = 10
_MOST_PERIODS = 48
_WHOLE = 1e-4
_LIMIT = ("branch", "from_bus", "to_bus", "outage", "period", "limit")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]], most: int = 0) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    print(*aligned([header, *(rows[:most] if most else rows)]), sep="\n")
    if most and len(rows) > most:
        print(f"  and {len(rows) - most} more")


def print_tables(result: "Record") -> None:
    """Print what stands out in a result, whichever problem it is of."""
    from pyomo_dopf.results.storage_totals import storage_totals

    tables = result.tables
    if "on" in tables.get("schedule", {}):
        _print_states(tables["schedule"], len(tables["periods"]["period"]))
    if "periods" in tables:
        _print_periods(tables["periods"])
    _print_congestion(tables.get("branches", {}))
    _print("binding limits (MW, $/MWh; outage 0 is none):", tables.get("binding"), *_LIMIT, "price")
    _print(
        f"overloads (MW, {result.cost_unit}):", tables.get("overloads"), *_LIMIT, "overload", "cost"
    )
    paid = tables.get("penalties", {})
    _print("penalties (MW, $/MWh, $):", paid, *paid)
    _print("skipped outages, which split the grid:", tables.get("skipped_outages"), *_LIMIT[:3])
    stores = storage_totals(result)
    _print(f"storage ({'MWh' if result.over_time else 'MW, and MWh left'}):", stores, *stores)
    _print_shedding(result)


def _print(title: str, table: dict[str, Any] | None, *columns: str, most: int = _MOST_ROWS) -> None:
    shown = {name: table[name].tolist() for name in columns if table and name in table}
    if rows := list(zip(*shown.values(), strict=True)):
        print(title)
        cells = [[figure(v) if isinstance(v, float) else v for v in row] for row in rows]
        print_table([name.replace("_", " ") for name in shown], cells, most)


def _print_states(schedule: dict[str, Any], periods: int) -> None:
    on = schedule["on"].reshape(-1, periods)
    # 0 is off, 2 on, and 1 a relaxed state between them.
    states = 1 * (on > _WHOLE) + (on > 1 - _WHOLE)
    always, never = (states == 2).all(axis=1), (states == 0).all(axis=1)
    switching = ~always & ~never
    print(f"generators: {always.sum()} always on, {never.sum()} always off")
    ids = schedule["generator"][::periods][switching]
    if len(ids):
        marks = [
            "".join(".+#"[state] for state in row[:_MOST_PERIODS]) for row in states[switching]
        ]
        rows = list(zip(ids, marks, strict=True))
        partly = " or partly (+)" * bool((states == 1).any())
        print_table(["generator", f"on (#){partly} by period"], rows, _MOST_ROWS)


def _print_periods(periods: dict[str, Any]) -> None:
    optional = ("storage", "reserve", "shortfall", "shed")
    used = [name for name in optional if name in periods and abs(periods[name]).max() > 0.01]
    title = "periods (MW, and the load's mean price in $/MWh):"
    _print(title, periods, "period", "load", "units_on", *used, "lmp", most=_MOST_PERIODS)


def _print_congestion(branches: dict[str, Any]) -> None:
    from pyomo_dopf.results.congestion import NOTICEABLE, congested_rows

    if not {"loading", "pf", "rating"} <= branches.keys():
        return
    order = congested_rows(branches)
    print(f"congested lines: {len(order)}")
    columns = {"flow MW": branches["pf"], "rating": branches["rating"]}
    if "loading_after_outage" in branches:
        columns["% after outage"] = 100 * branches["loading_after_outage"]
    if "price" in branches:
        columns["$/MWh"] = branches["price"]
    if "overload" in branches and branches["overload"].max(initial=0) > NOTICEABLE:
        columns["overload MW"] = branches["overload"]
    rows = [
        [branches[k][row] for k in ("branch", "from_bus", "to_bus")]
        + [figure(values[row]) for values in columns.values()]
        for row in order
    ]
    if rows:
        print_table(["branch", "from", "to", *columns], rows, _MOST_ROWS)


def _print_shedding(result: "Record") -> None:
    from pyomo_dopf.results.congestion import shedding

    total, table = shedding(result)
    _print(f"load shed: {total}", table, "bus", "period", "shed")
