"""The page and the notebook view of a Comparison."""

from functools import partial

from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.results.report import markup
from pyomo_dopf.results.report.markup import Html, join, tag
from pyomo_dopf.results.report.result import congestion
from pyomo_dopf.results.standings import Standings

_PLOTS = {
    "gap_percent": "Gap in cost",
    "seconds": "Time",
    "ac_flow_error_mw": "Worst error of a line's flow, by an AC power flow",
    "price_error": "Mean error of the bus prices, $/MWh",
    "max_violation": "Worst violation, p.u.",
    "iterations": "Iterations",
}


def write_report(comparison: Standings, path: PathLike) -> None:
    """See `Comparison.report`."""
    from pyomo_dopf.results.plots.comparison import plot_comparison
    from pyomo_dopf.results.plots.history import WORTH_A_PLOT, plot_history
    from pyomo_dopf.results.report import plotted
    from pyomo_dopf.results.report.figures import HALF, figure, gallery

    results = comparison.results
    count = sum(result.solved for result in results.values())
    status = f"{count} of {len(results)} solved"
    size = (HALF[0], 0.9 + 0.2 * len(results))
    plots = [
        figure(text, partial(plot_comparison, comparison, name), size)
        for name, text in _PLOTS.items()
    ]
    courses = [
        figure(name, partial(plot_history, result, "residuals"), (HALF[0], 2.4))
        for name, result in results.items()
        if len(result.progress) >= WORTH_A_PLOT
    ]
    if len(courses) > 1:
        together = partial(plot_comparison, comparison, "residuals")
        courses.insert(0, figure("Side by side", together, (HALF[0], 2.4)))
    parts = [
        markup.banner(count == len(results), status, {"reference": comparison.reference or "none"}),
        markup.section("Methods", _table(comparison), gallery(*plots)),
        markup.section("Residuals", gallery(*courses)),
    ]
    if (name := comparison.reference) is not None:
        parts.append(markup.section(f"Grid, by {name}", plotted.grid(results[name])))
        parts.append(markup.section(f"Congested lines, by {name}", congestion(results[name])))
    write_atomically(path, markup.page(_title(comparison), *parts))


def notebook_view(comparison: Standings) -> str:
    """The table, in the notebook's own style."""
    return markup.in_notebook(tag("p", tag("strong", _title(comparison))), _table(comparison))


def _title(comparison: Standings) -> str:
    return f"{comparison.case}: methods compared"


def _table(comparison: Standings) -> Html:
    header, *rows = comparison.cells()
    marked = [
        [name, status if comparison.results[name].solved else tag("b", status, kind="bad"), *rest]
        for name, status, *rest in rows
    ]
    return join(markup.table(header, marked), *map(markup.note, comparison.remarks()))
