"""The page and the notebook view of a Comparison."""

from functools import partial

from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.results.comparison import Comparison, cells, remarks
from pyomo_dopf.results.report import markup
from pyomo_dopf.results.report.markup import Html, join, tag
from pyomo_dopf.results.report.result import congestion

_WORTH_A_PLOT = 5
"""The fewest iterations whose residuals are drawn."""
_PLOTS = {
    "gap_percent": "Gap in cost",
    "seconds": "Time",
    "ac_flow_error_mw": "Worst error of a line's flow, by an AC power flow",
    "price_error": "Mean error of the bus prices, $/MWh",
    "max_violation": "Worst violation, p.u.",
    "iterations": "Iterations",
}


def write_report(comparison: Comparison, path: PathLike) -> None:
    """See `Comparison.report`."""
    from pyomo_dopf.results.report import plotted
    from pyomo_dopf.results.report.figures import HALF, figure, gallery

    count = sum(result.solved for result in comparison.results.values())
    status = f"{count} of {len(comparison)} solved"
    size = (HALF[0], 0.9 + 0.2 * len(comparison))
    plots = [figure(text, partial(comparison.plot, name), size) for name, text in _PLOTS.items()]
    courses = [
        figure(name, partial(result.plot_history, "residuals"), (HALF[0], 2.4))
        for name, result in comparison.results.items()
        if len(result.progress) >= _WORTH_A_PLOT
    ]
    parts = [
        markup.banner(comparison.solved, status, {"reference": comparison.reference or "none"}),
        markup.section("Methods", _table(comparison), gallery(*plots)),
        markup.section("Residuals", gallery(*courses)),
    ]
    if (name := comparison.reference) is not None:
        parts.append(markup.section(f"Grid, by {name}", plotted.grid(comparison[name])))
        parts.append(markup.section(f"Congested lines, by {name}", congestion(comparison[name])))
    write_atomically(path, markup.page(_title(comparison), *parts))


def notebook_view(comparison: Comparison) -> str:
    """The table, in the notebook's own style."""
    return markup.in_notebook(tag("p", tag("strong", _title(comparison))), _table(comparison))


def _title(comparison: Comparison) -> str:
    return f"{comparison.case}: methods compared"


def _table(comparison: Comparison) -> Html:
    header, *rows = cells(comparison)
    marked = [
        [name, status if comparison[name].solved else tag("b", status, kind="bad"), *rest]
        for name, status, *rest in rows
    ]
    return join(markup.table(header, marked), *map(markup.note, remarks(comparison)))
