"""The table of a comparison, as plain data. Its plots and reports are made from it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from pyomo_dopf.base.status import Status
from pyomo_dopf.base.text import figure
from pyomo_dopf.results.record import Record


@dataclass(frozen=True)
class Row:
    """One method's line of the table. A figure that cannot be had is NaN."""

    method: str
    status: Status
    objective: float
    gap_percent: float
    max_violation: float
    ac_flow_error_mw: float
    ac_violation: float
    price_error: float
    max_price_error: float
    iterations: int
    seconds: float
    message: str


COLUMNS = [column.name for column in fields(Row)]
FIGURES = [column.name for column in fields(Row) if column.type in (float, int)]
# The figures that are printed and plotted: heading and format.
SHOWN = {
    "objective": ("cost $/h", ",.2f"),
    "gap_percent": ("gap %", "+.4f"),
    "max_violation": ("violation", ".1e"),
    "ac_flow_error_mw": ("AC error MW", ",.2f"),
    "price_error": ("price error", ",.3f"),
    "iterations": ("iterations", ",.0f"),
    "seconds": ("seconds", ".2f"),
}


@dataclass(frozen=True, eq=False)
class Standings:
    """A row for each method, beside the results that were measured."""

    case: str
    results: Mapping[str, Record]
    reference: str | None
    rows: list[Row]

    def cells(self) -> list[list[str]]:
        """The table as text, with its header first."""
        header = ["method", "status", *(heading for heading, _ in SHOWN.values())]
        return [header] + [
            [row.method, row.status, *(figure(getattr(row, k), SHOWN[k][1]) for k in SHOWN)]
            for row in self.rows
        ]

    def remarks(self) -> list[str]:
        """What the table's columns mean, and why each method that did not solve did not."""
        against = (
            "gap and price error: none, as no reference solved"
            if self.reference is None
            else f"gap and price error (mean over the buses, $/MWh): against {self.reference}"
        )
        return [
            against,
            "violation: the worst, in p.u., in the method's own physics",
            "AC error: the worst line's real flow, against an AC power flow of the dispatch",
            *(f"{row.method}: {row.message}" for row in self.rows if row.message),
        ]
