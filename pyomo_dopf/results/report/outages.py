"""The limits and outages that shape a secure dispatch or a schedule."""

import numpy as np

from pyomo_dopf.results.record import Record
from pyomo_dopf.results.report import markup
from pyomo_dopf.results.report.listing import listing
from pyomo_dopf.results.report.markup import Html, join, tag
from pyomo_dopf.results.tables import Columns, rows_of


def sections(result: Record) -> Html:
    """The sections on binding outages and overloads; nothing if the result has no such tables."""
    if "binding" not in result.tables:
        return Html()
    binding = by_outage(result.tables["binding"], "price")
    overloads = by_outage(result.tables["overloads"], "overload")
    after = binding["outage"] > 0
    outages = [
        markup.note(
            "Each branch reaches its emergency rating once the branch under 'outage' is lost."
        ),
        listing(binding, np.flatnonzero(after)),
    ]
    if not after.any():
        outages = [tag("p", "No outage binds.")] if result.details.get("outages") else []
    if skipped := len(result.tables.get("skipped_outages", {}).get("branch", ())):
        text = f"Outages that would split the grid are skipped: {skipped:,}, listed under Tables."
        outages.append(markup.note(text))
    intact = {name: values for name, values in binding.items() if name != "outage"}
    return join(
        markup.section("Binding outages", *outages),
        markup.section("Binding limits with no outage", listing(intact, np.flatnonzero(~after))),
        markup.section("Overloads", listing(overloads)),
    )


def dearest(result: Record, most: int) -> Html:
    """The few outages whose limits have the highest prices."""
    if "binding" not in result.tables:
        return Html()
    binding = by_outage(result.tables["binding"], "price")
    rows = np.flatnonzero(binding["outage"] > 0)
    worst = f", of which the dearest {most}" if len(rows) > most else ""
    title = tag("p", f"{len(rows):,} binding after an outage{worst}:")
    return join(title, listing(binding, rows[:most])) if len(rows) else Html()


def by_outage(table: Columns, figure: str) -> Columns:
    """A row for each branch and outage, with its periods and its largest figure, largest first."""
    order = np.argsort(-np.abs(table[figure]), kind="stable")
    if "period" not in table:
        return rows_of(table, order)
    pairs = np.column_stack([table["branch"], table["outage"]])[order]
    _, first, group = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    periods: list[set[int]] = [set() for _ in first]
    for index, period in zip(group.ravel().tolist(), table["period"][order].tolist(), strict=True):
        periods[index].add(period)
    ranked = np.argsort(first)
    rows = order[first[ranked]]
    return {
        **{name: table[name][rows] for name in ("branch", "from_bus", "to_bus", "outage", "limit")},
        "periods": np.array([_spans(periods[index]) for index in ranked], dtype=object),
        f"highest_{figure}": np.abs(table[figure][rows]),
    }


def _spans(periods: set[int]) -> str:
    """Periods as ranges, such as 3, 7–9."""
    starts = sorted(period for period in periods if period - 1 not in periods)
    ends = sorted(period for period in periods if period + 1 not in periods)
    return ", ".join(str(a) if a == b else f"{a}–{b}" for a, b in zip(starts, ends, strict=True))
