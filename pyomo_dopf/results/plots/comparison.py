"""Methods side by side."""

import numpy as np
from matplotlib.axes import Axes

from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.base.text import figure
from pyomo_dopf.results.plots import style
from pyomo_dopf.results.plots.history import plot_courses
from pyomo_dopf.results.standings import FIGURES, Standings

_LOGARITHMIC = ("max_violation", "ac_violation", "iterations", "seconds")


def plot_comparison(comparison: Standings, show: str, ax: Axes | None) -> Axes:
    """See `Comparison.plot`."""
    require_choice("column", show, [*FIGURES, "residuals"])
    if show == "residuals":
        return plot_courses(comparison.results, ax)
    values = style.drawable(np.array([getattr(row, show) for row in comparison.rows], dtype=float))
    known = np.isfinite(values)
    if not known.any():
        raise style.NothingToPlot(f"no method has a value of {show!r} to plot")
    title, form = comparison.shown.get(show, (show.replace("_", " "), ".3g"))
    ax = style.axes(ax, (6.4, 1.2 + 0.26 * len(values)))
    colours = [style.BLUE if each.solved else style.GREY for each in comparison.results.values()]
    at, positive = np.arange(len(values)), values[known & (values > 0)]
    # Bars on a logarithmic axis would have no natural foot.
    if show in _LOGARITHMIC and len(positive) and positive.max() > 30 * positive.min():
        ax.set_xscale("log")
        ax.minorticks_off()
        ax.scatter(np.where(values > 0, values, np.nan), at, c=colours)
    else:
        ax.locator_params(axis="x", nbins=6)
        ax.barh(at, np.where(known, values, 0.0), 0.7, color=colours)
    ax.set_yticks(at, [style.label(name) for name in comparison.results])
    ax.set(xlabel=title.replace("$", r"\$"), ylim=(len(values) - 0.4, -0.6))
    figures = ax.secondary_yaxis("right")
    figures.set_ticks(at, [figure(value, form) for value in values], fontsize="small")
    figures.tick_params(length=0)
    figures.spines["right"].set_visible(False)
    ax.grid(True, color=style.PALE, linewidth=0.6)
    return ax
