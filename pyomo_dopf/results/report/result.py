"""The page and the notebook view of one Result."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.results.congestion import NOTICEABLE, congested_rows, shedding
from pyomo_dopf.results.record import Record, cost_figures, shown_details
from pyomo_dopf.results.report import markup, outages
from pyomo_dopf.results.report.listing import listing
from pyomo_dopf.results.report.markup import Html, join, tag
from pyomo_dopf.results.tables import Columns

_NOTEBOOK_ROWS = 5
_LONGEST_DETAIL = 300
_LINE_COLUMNS = (
    "branch",
    "name",
    "from_bus",
    "to_bus",
    "pf",
    "rating",
    "loading",
    "loading_after_outage",
    "overload",
    "price",
)


def write_report(result: Record, path: PathLike) -> None:
    """See `Result.report`."""
    from pyomo_dopf.results.report import plotted

    page = markup.page(
        _title(result),
        _banner(result),
        markup.section(
            "Verification",
            tag("div", markup.facts(_verification(result)), _details(result), kind="gallery"),
        ),
        markup.section("Schedule", plotted.schedule(result)),
        markup.section("Storage", plotted.storage(result)),
        outages.sections(result),
        markup.section("Grid", plotted.grid(result)),
        markup.section("Congested lines", congestion(result)),
        markup.section("Load shed", _shedding(result)),
        markup.section("Penalties", _penalties(result)),
        markup.section("Iterations", plotted.history(result)),
        markup.section("Dispatch", plotted.dispatch(result)),
        markup.section("Tables", *map(partial(_folded, result), result.tables)),
    )
    write_atomically(path, page)


def notebook_view(result: Record) -> str:
    """A short summary that takes the notebook's own style, and draws nothing."""
    status = f"{result.status}: {result.message}" if result.message else result.status
    pairs = [("status", status), *_headline(result).items()]
    if caveats := _caveats(result):
        pairs.append(("note", caveats))
    if result.tables:
        pairs.append(("tables", ", ".join(result.tables)))
    parts = [tag("p", tag("strong", _title(result))), markup.facts(pairs)]
    branches = result.tables.get("branches", {})
    if count := len(congested_rows(branches)):
        worst = f", of which the worst {_NOTEBOOK_ROWS}" if count > _NOTEBOOK_ROWS else ""
        parts += [tag("p", f"{count:,} congested{worst}:"), congestion(result, _NOTEBOOK_ROWS)]
    return markup.in_notebook(*parts, outages.dearest(result, _NOTEBOOK_ROWS))


def congestion(result: Record, worst: int | None = None) -> Html:
    """The congested lines, the worst first."""
    branches = result.tables.get("branches", {})
    if "loading" not in branches:
        return Html()
    columns: Columns = {name: branches[name] for name in _LINE_COLUMNS if name in branches}
    return listing(columns, congested_rows(branches)[:worst]) or tag("p", "No line is congested.")


def _title(result: Record) -> str:
    return f"{result.case} by {result.method}"


def _headline(result: Record) -> dict[str, str]:
    shown = cost_figures(result)
    if not math.isnan(result.max_violation):
        shown["max violation"] = f"{result.max_violation:.1e} p.u."
    return shown | {"iterations": f"{result.iterations:,}", "seconds": f"{result.seconds:,.2f}"}


def _banner(result: Record) -> Html:
    remark = result.message or _caveats(result)
    return markup.banner(result.solved, result.status, _headline(result), remark)


def _caveats(result: Record) -> str:
    relaxed = result.details.get("relaxation")
    return " ".join(
        filter(None, [relaxed and f"This is a relaxation: {relaxed}.", _relief(result)])
    )


def _relief(result: Record) -> str:
    """What soft limits let through, which `solved` alone would hide."""
    kinds = {"shed": "shed load", "overload": "overloads", "shortfall": "a lack of reserve"}
    used = [
        text
        for column, text in kinds.items()
        if any((np.abs(t.get(column, [0])) > NOTICEABLE).any() for t in result.tables.values())
    ]
    if "surplus" in (paid := list(result.tables.get("penalties", {}).get("kind", ()))):
        used = [text for text in used if text != "shed load" or "shed" in paid] + ["a surplus"]
    return f"The limits are soft, and the cost pays for {' and '.join(used)}." if used else ""


def _verification(result: Record) -> Iterator[tuple[str, str]]:
    if math.isnan(result.max_violation):
        yield "verdict", "There is no point to verify."
    else:
        equations = "relaxed" if "relaxation" in result.details else "network"
        checked = f"checked against the {equations} equations, by code apart from the model"
        yield (
            "verdict",
            (
                f"The answer was {checked}."
                if result.solved
                else f"This is not a solution. The page shows the last point, which was {checked}."
            ),
        )
        yield "max violation", f"{result.max_violation:.2e} p.u."
        if result.worst:
            yield "where", result.worst
    for name in ("buses", "branches", "generators", "dc_lines"):
        live = result.tables.get(name, {}).get("in_service")
        if live is None and result.network is not None:
            live = result.network.live[name]
        if live is not None and len(live):
            rest = "" if live.all() else f" in service, of {len(live):,}"
            yield name.replace("_", " ").replace("dc", "DC"), f"{live.sum():,}{rest}"
    for note in () if result.network is None else result.network.notes:
        yield "note", note


def _flattened(details: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in details.items():
        name = f"{prefix}{key}".replace("_", " ")
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}: ")
        elif value not in (None, "", []):
            items = value if isinstance(value, list) else [value]
            text = ", ".join(
                f"{each:,.7g}" if isinstance(each, float) else str(each) for each in items
            )
            yield name, text if len(text) <= _LONGEST_DETAIL else f"{text[:_LONGEST_DETAIL]}…"


def _details(result: Record) -> Html:
    return markup.facts(_flattened(shown_details(result)))


def _shedding(result: Record) -> Html:
    total, table = shedding(result)
    return join(tag("p", total), listing(table)) if len(table.get("shed", ())) else Html()


def _penalties(result: Record) -> Html:
    return listing(result.tables["penalties"]) if "penalty_cost" in result.details else Html()


def _folded(result: Record, name: str) -> Html:
    table = result.tables[name]
    count = len(next(iter(table.values())))
    return tag("details", tag("summary", f"{name.replace('_', ' ')} ({count:,})"), listing(table))
