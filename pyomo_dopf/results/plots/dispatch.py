"""What the generators and the areas produce."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.results.plots import style
from pyomo_dopf.results.plots.drawing import areas_of, in_service, positions_of
from pyomo_dopf.results.plots.schedule import plot_schedule
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

_MOST_BARS = 40


def plot_dispatch(result: Record, show: str, ax: Axes | None) -> Axes:
    """See `Result.plot_dispatch`."""
    require_choice("dispatch plot", show, ("generators", "areas"))
    if "schedule" in result.tables:
        return plot_schedule(result, "zones" if show == "areas" else "units", ax)
    style.require_column(result, "generators", "pg")
    ax = style.axes(ax)
    if show == "areas":
        _areas(ax, area_totals(result))
    else:
        _generators(ax, result)
    ax.set_ylabel("MW")
    ax.yaxis.set_major_formatter(style.thousands())
    ax.grid(True, axis="y", color=style.PALE, linewidth=0.6)
    return ax


def area_totals(result: Record) -> Columns:
    """By area: its buses, generation, demand and range of prices."""
    tables = in_service(result)
    buses, units = tables["buses"], tables["generators"]
    labels, area = areas_of(buses)
    totals = {
        "area": labels,
        "buses": np.bincount(area),
        "pg": np.bincount(area[positions_of(buses, units["bus"])], units["pg"], len(labels)),
        "pd": np.bincount(area, buses["pd"]),
    }
    for name, extreme in (("lowest_lmp", np.fmin), ("highest_lmp", np.fmax)):
        totals[name] = np.full(len(labels), np.nan)
        extreme.at(totals[name], area, buses.get("lmp", np.nan))
    return totals


def _name_bars(ax: Axes, names: list[str]) -> None:
    crowded = sum(map(len, names)) + len(names) > 60
    ax.set_xticks(range(len(names)), names, rotation=90 * crowded, fontsize="small")


def _areas(ax: Axes, totals: Columns) -> None:
    count = len(totals["area"])
    rows = np.sort(np.argsort(-totals["pg"] - totals["pd"], kind="stable")[:_MOST_BARS])
    at = np.arange(len(rows))
    ax.bar(at - 0.2, totals["pg"][rows], 0.4, color=style.INK, label="generation")
    ax.bar(at + 0.2, totals["pd"][rows], 0.4, color=style.GREY, label="demand")
    _name_bars(ax, [style.label(name) for name in totals["area"][rows]])
    ax.set_xlabel("area" if len(rows) == count else f"the {len(rows)} largest of {count:,} areas")
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), fontsize="small")


def _generators(ax: Axes, result: Record) -> None:
    tables = in_service(result)
    buses, units = tables["buses"], tables["generators"]
    order = np.argsort(-units["pg"], kind="stable")
    output, at = units["pg"][order], np.arange(len(order))
    few, handles = len(order) <= _MOST_BARS, []
    edges = np.arange(len(order) + 1) - 0.5
    if result.network is not None:
        capacity = result.network.base_mva * result.network.active.generators.pmax[order]
        capacity = np.where(np.isfinite(capacity), capacity, output)
        if few:
            ax.bar(at, capacity, color=style.PALE)
        else:
            ax.stairs(capacity, edges, fill=True, color=style.PALE)
        # One unit with a nominal capacity must not flatten all the others.
        if capacity.max(initial=0) > 3 * output.max(initial=0) > 0:
            ax.set_ylim(1.05 * min(output.min(), 0), 1.5 * output.max())
        handles.append(Patch(color=style.PALE, label="capacity"))
    if few:
        labels, area = areas_of(buses)
        colours = style.area_colours(len(labels))[area[positions_of(buses, units["bus"][order])]]
        ax.bar(at, output, color=colours)
        _name_bars(ax, style.element_labels(units, order))
        ax.set_xlabel("generator, in its area's colour")
    else:
        ax.stairs(output, edges, fill=True, color=style.BLUE)
        ax.set_xlabel(f"{len(order):,} generators, by output")
    if handles:
        ax.legend(handles=handles, frameon=False, loc="upper right", fontsize="small")
