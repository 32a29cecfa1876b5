"""A result over its periods: which units run, what the areas produce, prices and storage."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.results.plots import style
from pyomo_dopf.results.plots.drawing import areas_of, in_service, positions_of
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

_NAMED_UP_TO = 60
_IDLE = 0.01
"""MW below this are an interior point's or ADMM's remainder."""


def plot_schedule(result: Record, show: str, ax: Axes | None) -> Axes:
    """See `Result.plot_schedule`."""
    plots = {
        "units": _units,
        "zones": _zones,
        "areas": _zones,
        "prices": _prices,
        "storage": _storage,
    }
    require_choice("schedule plot", show, plots)
    if "schedule" not in result.tables:
        raise style.NothingToPlot(f"this {result.method} result ({result.status}) has no schedule")
    if show == "prices" and not np.isfinite(result.tables["prices"]["lmp"]).any():
        raise style.NothingToPlot("this schedule has no prices")
    if show == "storage" and "storage" not in result.tables:
        raise style.NothingToPlot("this schedule has no storage")
    ax = style.axes(ax, (8.0, 6.4) if show == "units" else (6.4, 3.8))
    edges: Floats = np.arange(len(result.tables["periods"]["period"]) + 1, dtype=np.float64) + 0.5
    plots[show](ax, result, edges)
    hours = result.details.get("period_hours", 1)
    ax.set(xlabel="hour" if hours == 1 else f"period of {hours:g} h", xlim=edges[[0, -1]])
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    return ax


def _by_period(table: Columns, column: str) -> tuple[Ints, Floats]:
    """A long table's element numbers, and one of its columns as elements by periods."""
    numbers, row = np.unique(next(iter(table.values())), return_inverse=True)
    values = np.zeros((len(numbers), table["period"].max(initial=1)))
    values[row, table["period"] - 1] = style.drawable(table[column])
    return numbers, values


def running_units(result: Record) -> tuple[Ints, Floats, Floats]:
    """The units' numbers, and by period whether each runs, and its output.

    Without a commitment, a unit runs when it has an output.
    """
    schedule = result.tables["schedule"]
    numbers, output = _by_period(schedule, "pg")
    if "on" in schedule:
        return numbers, _by_period(schedule, "on")[1], output
    return numbers, (np.abs(output) > _IDLE).astype(float), output


def _units(ax: Axes, result: Record, edges: Floats) -> None:
    numbers, on, output = running_units(result)
    # Base load at the top, then the units that start early.
    order = np.lexsort((-output.sum(axis=1), on.argmax(axis=1), -on.sum(axis=1)))
    order = order[on[order].any(axis=1)]
    never = f"; {len(on) - len(order):,} never run" if len(order) < len(on) else ""
    ax.set_ylabel(f"{len(order):,} units{never}")
    if not len(order):
        return
    # The palest blues are left out, so that a unit at its minimum never looks off.
    palette = ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 64))).with_extremes(
        bad="white"
    )
    shown = np.where(on[order] > 0.5, output[order], np.nan)
    extent = (edges[0], edges[-1], len(order) - 0.5, -0.5)
    image = ax.imshow(shown, palette, aspect="auto", interpolation="nearest", extent=extent)
    white = "off" if "on" in result.tables["schedule"] else "none"
    ax.figure.colorbar(image, ax=ax, label=f"output, MW (white: {white})", aspect=30, pad=0.01)
    if len(order) > _NAMED_UP_TO:
        ax.set_yticks([])
        return
    units = result.tables["generators"]
    rows = positions_of(units, numbers[order])
    ax.set_yticks(range(len(order)), style.element_labels(units, rows), fontsize="small")
    ax.hlines(np.arange(len(order) + 1) - 0.5, edges[0], edges[-1], color="white", linewidth=1)


def _zones(ax: Axes, result: Record, edges: Floats) -> None:
    tables = in_service(result)
    buses, units = tables["buses"], tables["generators"]
    numbers, output = _by_period(result.tables["schedule"], "pg")
    labels, area = areas_of(buses)
    zone = area[positions_of(buses, units["bus"][positions_of(units, numbers)])]
    below, handles = np.zeros(output.shape[1]), []
    for index, colour in enumerate(style.area_colours(len(labels))):
        above, name = (
            below + output[zone == index].sum(axis=0),
            f"{style.area_word(result)} {style.label(labels[index])}",
        )
        handles.append(ax.stairs(above, edges, baseline=below, fill=True, color=colour, label=name))
        below = above
    load = result.tables["periods"]["load"]
    demand = ax.stairs(load, edges, baseline=None, color=style.INK, linewidth=1.5, label="demand")
    named = [*(handles if style.has_own_colours(len(labels)) else ()), demand]
    if "storage" in result.tables:
        stored = load - _stored(result)[1].sum(axis=0)
        look: dict[str, Any] = {"color": style.INK, "linestyle": "--", "label": "with storage"}
        named.append(ax.stairs(stored, edges, baseline=None, **look))
    style.legend_below(ax, named, 0.18)
    ax.set_ylabel("MW")
    ax.yaxis.set_major_formatter(style.thousands())


def _prices(ax: Axes, result: Record, edges: Floats) -> None:
    prices = _by_period(result.tables["prices"], "lmp")[1]
    lowest, highest = np.fmin.reduce(prices), np.fmax.reduce(prices)
    spread = ax.stairs(
        highest, edges, baseline=lowest, fill=True, color="#c6dbef", label="lowest to highest bus"
    )
    spread.sticky_edges.y.clear()
    median = np.ma.median(np.ma.masked_invalid(prices), axis=0).filled(np.nan)
    line = ax.stairs(median, edges, baseline=None, color=style.BLUE, linewidth=1.5, label="median")
    style.legend_below(ax, [line, spread], 0.18)
    ax.set_ylabel("price, $/MWh")
    ax.yaxis.set_major_formatter(style.thousands())
    ax.grid(True, color=style.PALE, linewidth=0.6)


def _stored(result: Record) -> tuple[Ints, Floats]:
    """The stores' numbers, and what each gives less what it takes, by period."""
    numbers, given = _by_period(result.tables["storage"], "discharge")
    return numbers, given - _by_period(result.tables["storage"], "charge")[1]


def _storage(ax: Axes, result: Record, edges: Floats) -> None:
    table = result.tables["storage"]
    handles: list[Any] = []
    numbers = _stored(result)[0]
    apart = style.has_own_colours(len(numbers))
    for column, sign in (("discharge", 1), ("charge", -1)):
        power = sign * _by_period(table, column)[1]
        power = power if apart else power.sum(axis=0, keepdims=True)
        tops, handles = power.cumsum(axis=0), []
        for row, colour in enumerate(style.area_colours(len(power))):
            name = f"store {numbers[row]}" if apart else f"{len(numbers):,} stores"
            look: dict[str, Any] = {"fill": True, "color": colour, "label": name}
            handles.append(ax.stairs(tops[row], edges, baseline=tops[row] - power[row], **look))
            handles[-1].sticky_edges.y.clear()
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylabel("MW (below 0: charging)")
    ax.yaxis.set_major_formatter(style.thousands())
    held: Any = ax.twinx()
    energy = _by_period(table, "energy")[1].sum(axis=0)
    line = held.plot(edges[1:], energy, color=style.INK, marker=".", label="energy held")
    held.set(ylabel="MWh", ylim=(0, None))
    held.spines[["top", "left"]].set_visible(False)
    held.yaxis.set_major_formatter(style.thousands())
    style.legend_below(ax, [*handles, *line], 0.18)
