"""The tables `binding`, `overloads` and `skipped_outages`. An `outage` of 0 is no outage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.tables import Columns, Tables, rows_of
from pyomo_dopf.results.verify_outages import After

# Prices in $/MWh and overloads in MW below this are an interior point's or ADMM's remainder.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class LimitTables:
    """The limits of the `own` branches of a network in service, at flows with a column a period.

    Prices are in $/h a per-unit. Only a table `by_period` has the column `period`, from 1.
    """

    net: Network
    own: Bools
    flows: Floats
    after: After | None
    by_period: bool
    outage_price: float | None = None

    def _column(self, name: str) -> Any:
        return np.broadcast_to(self.net.by_period("branches", name), self.flows.shape)

    def all(
        self, prices: Floats, outage_prices: Floats, penalties: Floats, skipped: Ints
    ) -> Tables:
        """The three tables. `outage_prices` are as in a `DcPoint`, and `skipped` are ids.

        `penalties` has a column a period, or one for all.
        """
        return ranked(
            {
                "binding": self._binding(prices, outage_prices),
                "overloads": self._overloads(penalties),
                "skipped_outages": self._branches(
                    np.flatnonzero(self.own & np.isin(self.net.branches.id, skipped))
                ),
            }
        )

    def _branches(self, rows: Ints) -> Columns:
        lines, bus = self.net.branches, self.net.buses.id
        ends = {"from_bus": bus[lines.from_bus[rows]], "to_bus": bus[lines.to_bus[rows]]}
        return {"branch": lines.id[rows], **ends}

    def _limits(
        self, rows: Ints, periods: Ints, is_after: Bools, lost: Ints, flows: Floats
    ) -> Columns:
        base, at = self.net.base_mva, (rows, periods)
        return self._branches(rows) | {
            "outage": np.where(is_after, lost, 0),
            **({"period": periods + 1} if self.by_period else {}),
            "flow": base * np.abs(flows),
            "limit": base
            * np.where(is_after, self._column("emergency")[at], self._column("rate_a")[at]),
        }

    def _binding(self, prices: Floats, held: Floats) -> Columns:
        ids, base = self.net.branches.id, self.net.base_mva
        at = np.nonzero(
            self.own[:, None] & self._column("in_service") & (np.abs(prices) > _NEGLIGIBLE * base)
        )
        chosen = np.isin(held[:, 0], ids[self.own]) & (np.abs(held[:, 3]) > _NEGLIGIBLE * base)
        branch, lost, period = held[chosen, :3].T.astype(np.int64)
        order = np.argsort(ids)
        table = self._limits(
            np.append(at[0], order[np.searchsorted(ids, branch, sorter=order)]),
            np.append(at[1], period),
            np.arange(len(at[0]) + len(lost)) >= len(at[0]),
            np.append(0 * at[0], lost),
            np.append(self.flows[at], () if self.after is None else self.after.asked[chosen]),
        )
        return table | {"price": np.abs(np.append(prices[at], held[chosen, 3])) / base}

    def _overloads(self, penalties: Floats) -> Columns:
        """Each branch and period past a rating, under whichever of the two it passes by more."""
        net, before = self.net, np.abs(self.flows)
        after = np.full(before.shape, -np.inf) if self.after is None else self.after.flow
        lost = np.zeros(before.shape, np.int64) if self.after is None else self.after.lost
        normal = before - self._column("rate_a")
        emergency = np.nan_to_num(after) - self._column("emergency")
        over = np.maximum(normal, emergency)
        at = np.nonzero(self.own[:, None] & (over > _NEGLIGIBLE / net.base_mva))
        # An outage that a branch does not feel is not the cause of its overload.
        is_after = (emergency > normal + 1e-9)[at]
        table = self._limits(
            at[0], at[1], is_after, lost[at], np.where(is_after, after[at], before[at])
        )
        price = np.broadcast_to(np.where(np.isinf(penalties), 0.0, penalties), over.shape)[at]
        paid = price * over[at]
        if self.outage_price is not None and self.after is not None:
            paid = price * normal[at].clip(min=0)
            paid += np.nan_to_num(self.outage_price * net.base_mva * self.after.excess[at])
        hours = net.period_hours if self.by_period else 1.0
        return table | {"overload": net.base_mva * over[at], "cost": hours * paid}


def ranked(tables: Tables) -> Tables:
    """The tables, with the dearest binding limits and the largest overloads first."""
    return tables | {
        name: rows_of(tables[name], np.argsort(-tables[name][column], kind="stable"))
        for name, column in (("binding", "price"), ("overloads", "overload"))
        if name in tables
    }
