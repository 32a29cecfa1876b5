"""Where a result is tight: its congested lines, and the load that it sheds."""

import numpy as np

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

FULL = 0.9999
"""The loading from which a branch counts as congested."""
NOTICEABLE = 1e-3
"""The least MW or $/MWh that is worth showing."""


def congested_rows(branches: Columns) -> Ints:
    """The rows of the branches that are full or priced, the most overloaded or dearest first."""
    if "loading" not in branches:
        return np.empty(0, dtype=np.int64)
    loading = np.fmax(branches["loading"], branches.get("loading_after_outage", 0.0))
    overload, price = (branches.get(name, np.zeros(len(loading))) for name in ("overload", "price"))
    rows = np.flatnonzero((loading >= FULL) | (price > NOTICEABLE) | (overload > NOTICEABLE))
    return rows[
        np.lexsort(
            (-loading[rows], -price[rows], -np.where(overload > NOTICEABLE, overload, 0)[rows])
        )
    ]


def shedding(result: Record) -> tuple[str, Columns]:
    """How much load is shed, in words, and where and when, the most first."""
    buses = result.tables.get("prices") or result.tables.get("buses", {})
    shed = buses.get("shed", np.empty(0))
    rows = np.argsort(-np.abs(shed), kind="stable")[: np.count_nonzero(np.abs(shed) > NOTICEABLE)]
    amount, unit = shed.clip(min=0).sum(), "MW"
    if result.over_time:
        amount, unit = amount * result.details.get("period_hours", 1.0), "MWh"
    shown = [name for name in ("bus", "name", "area", "period", "pd", "shed") if name in buses]
    total = f"{amount:,.2f} {unit} (negative: a surplus that is spilled)"
    return total, {name: buses[name][rows] for name in shown}
