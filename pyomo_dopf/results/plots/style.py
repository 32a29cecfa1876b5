"""What all plots share: colours, labels and the Axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.text import printable
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

BLUE, ORANGE, RED, GREY, PALE, INK = (
    "#2f6fb0",
    "#e69f00",
    "#d7191c",
    "#8d96a0",
    "#dde2e7",
    "#1d2329",
)
# Red is kept for congestion.
_AREA_COLOURS = (
    *(BLUE, ORANGE, "#009e73", "#8e6bbf", "#56b4e9", "#8c6d31", "#e39ac7", "#a6c13c"),
    *("#20415f", "#7fd3c1", "#5c6770", "#e5d45a"),
)
_LONGEST_LABEL = 24


class NothingToPlot(InputError):
    """The result lacks what a plot shows. A report leaves such a plot out."""


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    """The given Axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def drawable(values: NDArray[Any]) -> NDArray[Any]:
    """The values, with NaN for those that a diverged solve left beyond any axis."""
    return np.where(np.abs(values) < 1e30, values, np.nan) if values.dtype.kind == "f" else values


def label(text: object) -> str:
    """A user's text, short, and in a form that Matplotlib does not read as mathematics."""
    shown = printable(text)
    if len(shown) > _LONGEST_LABEL:
        shown = shown[: _LONGEST_LABEL - 1] + "…"
    return shown.replace("$", r"\$")


def element_labels(table: Columns, rows: NDArray[Any]) -> list[str]:
    """The names of some of a table's elements, or their numbers if they have none."""
    numbers = next(iter(table.values()))
    return [label(table["name"][row] or numbers[row]) for row in rows]


def area_word(result: Record) -> str:
    """What the result's areas are called: a commitment has zones."""
    return "zone" if "on" in result.tables.get("schedule", {}) else "area"


def area_colours(count: int) -> NDArray[np.str_]:
    """A colour for each area. They repeat after a dozen."""
    return np.resize(np.array(_AREA_COLOURS), count)


def has_own_colours(count: int) -> bool:
    """Whether so many areas can be told apart by a legend."""
    return count <= len(_AREA_COLOURS)


def legend_below(ax: Axes, handles: list[Any], drop: float = 0.0) -> None:
    """A legend under the Axes, where it hides nothing."""
    if handles:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -drop)}
        ax.legend(handles=handles, ncols=4, frameon=False, fontsize="small", **place)


def thousands() -> FuncFormatter:
    """Tick labels in full, with no offset and no exponent."""
    return FuncFormatter(lambda value, _: f"{value:z,.10g}")


def require_column(result: Record, name: str, column: str) -> None:
    """Refuse a result whose table lacks the column."""
    if column not in result.tables.get(name, {}):
        reason = (
            f"its status is {result.status}" if not result.solved else f"it is by {result.method}"
        )
        raise NothingToPlot(f"this result has no {column!r} of {name} to plot: {reason}")
