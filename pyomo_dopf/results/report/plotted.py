"""The parts of a page that hold plots."""

from functools import partial

import numpy as np

from pyomo_dopf.results.congestion import congested_rows
from pyomo_dopf.results.plots.dispatch import area_totals, plot_dispatch
from pyomo_dopf.results.plots.drawing import Drawing
from pyomo_dopf.results.plots.grid import plot_grid
from pyomo_dopf.results.plots.history import plot_history
from pyomo_dopf.results.plots.schedule import plot_schedule, running_units
from pyomo_dopf.results.plots.style import NothingToPlot, area_word
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.report import markup
from pyomo_dopf.results.report.figures import HALF, WIDE, figure, gallery
from pyomo_dopf.results.report.listing import listing
from pyomo_dopf.results.report.markup import Html, join
from pyomo_dopf.results.storage_totals import storage_totals

_SIDE_BY_SIDE_UP_TO = 30
_HISTORY = {
    "residuals": "Residuals",
    "cost": "Cost",
    "penalty": "Penalty",
    "rows": "Lazy rows added so far",
}


def grid(result: Record) -> Html:
    """The grid by area and by price."""
    try:
        places = Drawing.of(result).places
    except NothingToPlot:
        return Html()
    few = len(places) <= _SIDE_BY_SIDE_UP_TO
    width, tallest = (HALF[0], 4.5) if few else (WIDE, 5.5 if len(places) < 100 else 8.0)
    shape = np.ptp(places.imag) / max(np.ptp(places.real), 1.0)
    size = (width, float(np.clip(0.9 * width * shape + 0.5, 2.5, tallest)))
    areas = f"{area_word(result).title()}s" if result.tables else "The case's own areas"
    over_time = result.over_time
    maps = gallery(
        figure(areas, partial(plot_grid, result, "area"), size),
        figure("Mean prices" if over_time else "Prices", partial(plot_grid, result, "lmp"), size),
    )
    remark = "Buses are placed by their lines, not by geography."
    if len(congested_rows(result.tables.get("branches", {}))):
        remark += " The red numbers are those of the worst branches."
    return join(maps, markup.note(remark))


def history(result: Record) -> Html:
    """The course of the iterations, if there was more than one."""
    shown = _HISTORY if len(result.progress) > 1 else {}
    return gallery(*(figure(text, partial(plot_history, result, k)) for k, text in shown.items()))


def schedule(result: Record) -> Html:
    """The units, areas and prices over time."""
    if "schedule" not in result.tables:
        return Html()
    running = np.count_nonzero(running_units(result)[1].any(axis=1))
    size = (WIDE, min(1.6 + 0.16 * running, 9.0))
    plots = gallery(
        figure("Units", partial(plot_schedule, result, "units"), size),
        figure("Generation", partial(plot_schedule, result, "zones")),
        figure("Bus prices", partial(plot_schedule, result, "prices")),
    )
    return join(plots, listing(result.tables["periods"]))


def storage(result: Record) -> Html:
    """What the stores take and give."""
    if not (totals := storage_totals(result)):
        return Html()
    drawn = figure("All stores", partial(plot_schedule, result, "storage"), (WIDE, HALF[1]))
    return join(gallery(drawn), listing(totals))


def dispatch(result: Record) -> Html:
    """The dispatch by generator and by area."""
    if "schedule" in result.tables:
        return Html()
    plots = gallery(
        figure("By generator", partial(plot_dispatch, result, "generators")),
        figure("By area", partial(plot_dispatch, result, "areas")),
    )
    return join(plots, listing(area_totals(result))) if plots else plots
