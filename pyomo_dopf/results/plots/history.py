"""Residuals, cost, penalty and lazy rows over the iterations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.results.plots import style
from pyomo_dopf.results.record import Record

# What each plot shows: its axis's title, its columns of the history, and whether it is logarithmic.
KINDS = {
    "residuals": ("residual", ("primal", "dual"), True),
    "cost": ("cost", ("objective",), False),
    "penalty": ("penalty or barrier weight", ("penalty",), True),
    "rows": ("lazy rows", ("rows",), False),
}
WORTH_A_PLOT = 5
"""The fewest iterations whose residuals a comparison draws."""
_MOST_POINTS = 1500
_MARKED_UP_TO = 40


def _column(result: Record, name: str) -> Floats:
    """One figure of every iteration."""
    return style.drawable(np.array([getattr(row, name) for row in result.progress], dtype=float))


def plot_history(result: Record, show: str, ax: Axes | None) -> Axes:
    """See `Result.plot_history`."""
    require_choice("history plot", show, KINDS)
    title, names, logarithmic = KINDS[show]
    series = {name: _column(result, name) for name in names}
    series = {
        name: y
        for name, y in series.items()
        if (np.isfinite(y) & ((y > 0) if logarithmic else (y != 0))).any()
    }
    if not series:
        raise style.NothingToPlot(f"the history of this {result.method} result has no {show}")
    ax = style.axes(ax)
    for (name, values), colour in zip(series.items(), (style.BLUE, style.ORANGE), strict=False):
        _curve(ax, _column(result, "iteration"), values, logarithmic, color=colour, label=name)
    if len(names) > 1:
        ax.legend(frameon=False)
    ax.set(xlabel="iteration", ylabel=title)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    if not logarithmic:
        ax.yaxis.set_major_formatter(style.thousands())
    if logarithmic:
        low, high = np.log10(ax.get_ylim())
        if high - low < 2:
            ax.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    if show == "rows":
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return ax


def plot_courses(results: Mapping[str, Record], ax: Axes | None) -> Axes:
    """The primal residuals of several results, in one plot."""
    courses = {name: each for name, each in results.items() if len(each.progress) >= WORTH_A_PLOT}
    if not courses:
        raise style.NothingToPlot(f"no method took {WORTH_A_PLOT} iterations or more")
    ax = style.axes(ax)
    for (name, result), colour in zip(
        courses.items(), style.area_colours(len(courses)), strict=True
    ):
        x, y = _column(result, "iteration"), _column(result, "primal")
        _curve(ax, x, y, True, color=colour, label=style.label(name))
    ax.legend(frameon=False, fontsize="small")
    ax.set(xlabel="iteration", ylabel="primal residual")
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    return ax


def _curve(ax: Axes, x: Floats, y: Floats, logarithmic: bool, **look: str) -> None:
    """Draw a series. A long one is thinned to the highest and lowest point of each stretch."""
    if logarithmic and (y == 0).any():
        # The axis has no place for an exact zero, so it is marked on the lower edge.
        zeros = x[y == 0][:: 1 + len(y) // _MOST_POINTS]
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(zeros, 0 * zeros, "v", markersize=4, color=look["color"], **edge)
    shown = np.isfinite(y) & ((y > 0) | (not logarithmic))
    x, y = x[shown], y[shown]
    if len(y) > _MOST_POINTS:
        stretches = np.array_split(np.arange(len(y)), _MOST_POINTS // 2)
        extremes = [at[pick(y[at])] for at in stretches for pick in (np.argmin, np.argmax)]
        kept = np.unique([0, len(y) - 1, *extremes])
        x, y = x[kept], y[kept]
    marker = "o" if len(y) <= _MARKED_UP_TO else ""
    ax.plot(x, y, marker=marker, markersize=3, linewidth=1.3)[0].set(**look)
    if logarithmic and len(y):
        ax.set_yscale("log")
        ax.minorticks_off()
    ax.grid(True, color=style.PALE, linewidth=0.6)
