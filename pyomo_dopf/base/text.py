"""Users' text and figures, made fit to show."""

import math
from collections.abc import Sequence


def printable(text: object) -> str:
    """A user's text with no control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def figure(value: float, form: str = ",.2f") -> str:
    """A number in a format, with no sign on a zero; a dash if it is NaN."""
    if abs(value) >= 1e15:
        return f"{value:.2e}"
    if math.isnan(value):
        return "-"
    return format(value, form.replace("+", "+z") if "+" in form else f"z{form}")


def aligned(rows: Sequence[Sequence[object]]) -> list[str]:
    """Indented lines of columns: the first to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in cells
    ]
