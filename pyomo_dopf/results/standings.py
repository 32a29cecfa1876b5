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
_SHOWN = {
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

    @property
    def shown(self) -> dict[str, tuple[str, str]]:
        """The figures that are printed and plotted: heading and format."""
        solved = [each for each in self.results.values() if each.tables]
        units = " or ".join(sorted({each.cost_unit for each in solved})) or "$/h"
        return {"objective": (f"cost {units}", ",.2f"), **_SHOWN}

    def cells(self) -> list[list[str]]:
        """The table as text, with its header first."""
        shown = self.shown
        header = ["method", "status", *(heading for heading, _ in shown.values())]
        return [header] + [
            [row.method, row.status, *(figure(getattr(row, k), shown[k][1]) for k in shown)]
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
            "AC error: the worst line's real flow, against an AC power flow of the dispatch"
            + ("; none over periods" if any(r.over_time for r in self.results.values()) else ""),
            *(
                f"{name}: {result.details['relaxation']}"
                for name, result in self.results.items()
                if "relaxation" in result.details
            ),
            *(f"{row.method}: {row.message}" for row in self.rows if row.message),
        ]
