"""A result's tables as HTML, cut to a length that a page can hold."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.text import figure
from pyomo_dopf.grid.commitment.services import is_service
from pyomo_dopf.grid.commitment.totals import FUEL_SUPPLY
from pyomo_dopf.results.congestion import NOTICEABLE
from pyomo_dopf.results.report import markup
from pyomo_dopf.results.report.markup import Html
from pyomo_dopf.results.tables import Columns

MOST_ROWS = 500
_LONGEST_TEXT = 80
_UNITS = {
    "MW": (
        *("pd", "pg", "pf", "pt", "shed", "overload", "flow", "limit"),
        *("load", "generation", "reserve", "shortfall", "loss"),
        *("charge", "discharge", "ps", "storage", "injected"),
        *("amount", "lower", "upper", "slack"),
    ),
    "MWh": ("energy", "charged", "discharged"),
    "MVAr": ("qd", "qg", "qf", "qt", "q_shed", "qs"),
    "MVA": ("rating", "excess"),
    "$/MWh": ("price", "lmp", "reserve_price"),
    "$/MVArh": ("lmp_q",),
    "p.u.": ("vm",),
    "degrees": ("va", "angle"),
}
_UNIT_OF = {name: unit for unit, names in _UNITS.items() for name in names}
_FORMS = {"vm": ".4f", "loading": ".1%"}
_QUALIFIERS = re.compile("^(lowest|highest|final)_|_(ac|after_outage|energy|loss|congestion)$")


def listing(table: Columns, rows: NDArray[Any] | None = None, most: int = MOST_ROWS) -> Html:
    """Some rows of a table, by default all. Columns that say nothing are left out."""
    rows = np.arange(len(next(iter(table.values())))) if rows is None else rows
    if not len(rows):
        return Html()
    shown = {name: values[rows[:most]] for name, values in table.items()}
    shown = {name: values for name, values in shown.items() if _says_something(name, values)}
    # Fuel is in the case's own measure.
    has_fuel = FUEL_SUPPLY in list(shown.get("kind", ()))
    units = {name: "" if has_fuel else _unit(name, values) for name, values in shown.items()}
    header = [
        markup.join(name.replace("_", " "), markup.tag("small", " ", unit))
        for name, unit in units.items()
    ]
    cells = zip(*(_cells(name, values) for name, values in shown.items()), strict=True)
    rest = f"The first {most:,} of {len(rows):,} rows; --out and Result.save write them all."
    return markup.join(markup.table(header, cells), markup.note(rest) if len(rows) > most else "")


def _unit(name: str, values: NDArray[Any]) -> str:
    return _UNIT_OF.get(_plain(name), "MW" * is_service(name)) if values.dtype.kind == "f" else ""


def _plain(name: str) -> str:
    """The column whose unit and format a derived column shares."""
    return _QUALIFIERS.sub("", name)


def _says_something(name: str, values: NDArray[Any]) -> bool:
    if name == "in_service":
        return not values.all()
    if name == "simultaneous":
        return bool(values.any())
    if name in ("shed", "q_shed", "overload", "shortfall"):
        return bool((np.abs(values) > NOTICEABLE).any())
    return name != "name" or any(values)


def _cells(name: str, values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "f":
        return [figure(value, _FORMS.get(_plain(name), ",.2f")) for value in values.tolist()]
    if values.dtype.kind == "b":
        return ["yes" if value else "no" for value in values]
    texts = map(str, values.tolist())
    return [text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…" for text in texts]
