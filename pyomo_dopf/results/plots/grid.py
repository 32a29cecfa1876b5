"""The grid, with its congested lines, and its buses coloured by area, price or another figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.results.congestion import congested_rows
from pyomo_dopf.results.plots import style
from pyomo_dopf.results.plots.drawing import Drawing, areas_of
from pyomo_dopf.results.record import Record

_UNITS = {"lmp": "price, $/MWh", "vm": "voltage, p.u.", "va": "angle, degrees", "pd": "demand, MW"}
_NUMBERED_UP_TO = 120
_VECTORS_UP_TO = 2000
"""With more buses, lines and dots become one bitmap, which keeps an SVG or PDF file small."""
_MOST_LABELS = 10
_OUTLIERS = 1.0
"""The percentage of buses at each end that may lie beyond the colour scale."""


def plot_grid(
    result: Record, show: str, ax: Axes | None, positions: Mapping[int, Any] | None = None
) -> Axes:
    """See `Result.plot_grid`."""
    drawing = Drawing.of(result, positions)
    buses = drawing.tables["buses"]
    if show != "area":
        if result.tables:
            figures = [name for name, values in buses.items() if values.dtype.kind == "f"]
            require_choice("bus column", show, ["area", *figures])
        style.require_column(result, "buses", show)
        if np.isnan(buses[show]).all():
            raise style.NothingToPlot(f"this result has no values of {show!r} to plot")
    ax = style.axes(ax, (8.0, 6.4))
    count = len(drawing.places)
    dots: dict[str, Any] = {
        "s": 150 if count <= _NUMBERED_UP_TO else np.clip(1600 / count**0.57, 1.5, 70),
        "linewidths": 0,
        "zorder": 2,
        "rasterized": count > _VECTORS_UP_TO,
    }
    if show == "area":
        handles, colours = _by_area(ax, drawing, style.area_word(result), dots)
    else:
        handles, colours = [], _by_figure(ax, drawing, buses[show], _UNITS.get(show, show), dots)
    handles += _lines(ax, drawing)
    if count <= _NUMBERED_UP_TO:
        _number_buses(ax, drawing, colours)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.04)
    ax.set_axis_off()
    style.legend_below(ax, handles)
    return ax


def _by_area(
    ax: Axes, drawing: Drawing, word: str, dots: dict[str, Any]
) -> tuple[list[Line2D], Floats]:
    labels, index = areas_of(drawing.tables["buses"])
    colours = style.area_colours(len(labels))
    drawn = ax.scatter(drawing.places.real, drawing.places.imag, c=colours[index], **dots)
    named = zip(labels, colours, strict=True) if style.has_own_colours(len(labels)) else ()
    handles = [
        Line2D([], [], marker="o", linestyle="", color=colour, label=f"{word} {style.label(name)}")
        for name, colour in named
    ]
    return handles, np.asarray(drawn.get_facecolor())


def _by_figure(
    ax: Axes, drawing: Drawing, values: Floats, title: str, dots: dict[str, Any]
) -> Floats:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [_OUTLIERS, 100 - _OUTLIERS], method="nearest")
    # Rounding errors in a uniform price must not be spread over the whole scale.
    margin = max(0.0, 0.01 * max(abs(low), abs(high), 0.1) - (high - low)) / 2
    scale = Normalize(low - margin, high + margin)
    # The extremes are drawn last, on top.
    order = np.argsort(np.abs(np.nan_to_num(values - np.median(known))))
    places, palette = drawing.places[order], colormaps["viridis"].with_extremes(bad=style.PALE)
    drawn = ax.scatter(
        places.real,
        places.imag,
        c=values[order],
        cmap=palette,
        norm=scale,
        plotnonfinite=True,
        **dots,
    )
    beyond = (known.min() < low - margin) + 2 * (known.max() > high + margin)
    extend = ("neither", "min", "max", "both")[beyond]
    bar: dict[str, Any] = {"shrink": 0.6, "aspect": 30, "pad": 0.01, "format": style.thousands()}
    ax.figure.colorbar(drawn, ax=ax, label=title, extend=extend, **bar)
    return np.asarray(palette(scale(values)))


def _lines(ax: Axes, drawing: Drawing) -> list[Line2D]:
    """Draw branches, DC lines and congestion, and return the legend's entries for them."""
    count, segments = len(drawing.places), drawing.segments("branches")
    branches = drawing.tables.get("branches", {})
    rows, thin = congested_rows(branches), float(np.clip(16 / count**0.45, 0.25, 1.2))
    plain = {"color": style.GREY if count < 500 else "#b4bbc2", "linewidth": thin, "zorder": 1}
    kinds: list[tuple[str, Floats, dict[str, Any]]] = [
        ("", segments, plain | {"rasterized": count > _VECTORS_UP_TO}),
        ("DC line", drawing.segments("dc_lines"), {"color": style.INK, "linestyle": ":"}),
        (
            f"congested ({len(rows):,})",
            segments[rows],
            {
                "color": style.RED,
                "linewidth": 3.0 if len(rows) < 200 else 1.5,
                "zorder": 1.5 if count <= _NUMBERED_UP_TO else 3,
                "rasterized": len(rows) > _VECTORS_UP_TO,
            },
        ),
    ]
    handles = []
    for name, chosen, look in kinds:
        if len(chosen):
            ax.add_collection(LineCollection(list(chosen), capstyle="round", **look))
            handles += [Line2D([], [], label=name, **look)] if name else []
    if len(rows):
        _number_lines(ax, drawing, branches["branch"][rows], segments[rows])
    return handles


def _number_lines(ax: Axes, drawing: Drawing, numbers: Any, segments: Floats) -> None:
    """Number the worst lines, leaving out a label that would cover a worse one's."""
    room = 0.05 * max(np.ptp(drawing.places.real), np.ptp(drawing.places.imag))
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": style.RED, "lw": 0.5}
    taken: list[Floats] = []
    for number, (start, end) in zip(numbers[: 3 * _MOST_LABELS], segments, strict=False):
        middle, angle = (start + end) / 2, np.arctan2(*(end - start)[::-1])
        if len(taken) < _MOST_LABELS and all(np.hypot(*(middle - at)) > room for at in taken):
            taken.append(middle)
            beside = (-20 * np.sin(angle), 11 * np.cos(angle))
            offset: dict[str, Any] = {"xytext": beside, "textcoords": "offset points"}
            offset |= {"ha": "center", "va": "center", "zorder": 4}
            ax.annotate(str(number), tuple(middle), color=style.RED, size=7, bbox=box, **offset)


def _number_buses(ax: Axes, drawing: Drawing, colours: Floats) -> None:
    light = colours[:, :3] @ [0.3, 0.6, 0.1] > 0.55
    numbers = drawing.tables["buses"]["bus"].tolist()
    for number, place, on_light in zip(numbers, drawing.places, light, strict=True):
        inside = number < 1000
        look: dict[str, Any] = {
            "color": "white" if inside and not on_light else style.INK,
            "xytext": (0, 0 if inside else -11),
            "textcoords": "offset points",
        }
        ax.annotate(str(number), (place.real, place.imag), size=6, ha="center", va="center", **look)
