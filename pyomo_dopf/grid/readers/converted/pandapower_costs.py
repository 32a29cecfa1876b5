"""pandapower's `poly_cost` and `pwl_cost`, which its converter cannot mix and may misplace."""

from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Cost
from pyomo_dopf.grid.readers.converted.draft import Draft
from pyomo_dopf.grid.readers.matpower_costs import piecewise, polynomial

_TERMS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_CONSUMERS = ("load", "storage")

_Key = tuple[str, int, str]
"""An element's table and index, and `p` or `q`."""


class Costs:
    """The cost of each element, as a function of its own power, which a consumer draws."""

    def __init__(self, net: Any) -> None:
        self._base = float(net.sn_mva)
        self._stated: dict[_Key, list[Any]] = {}
        self._idle = {
            (kind, int(number))
            for kind in {*net.poly_cost.et, *net.pwl_cost.et} & net.keys()
            for number in net[kind].index[~net[kind].in_service.astype(bool)]
        }
        self._remarks: list[tuple[str, str]] = []
        for row in net.poly_cost.itertuples():
            for power, columns in _TERMS.items():
                terms = [float(getattr(row, column)) for column in columns]
                if power == "p" or any(terms):
                    self._stated.setdefault((row.et, int(row.element), power), []).append(terms)
        for row in net.pwl_cost.itertuples():
            key = (row.et, int(row.element), row.power_type)
            self._stated.setdefault(key, []).append(np.array(row.points, float).reshape(-1, 3))
        self._has_costs = bool(self._stated)
        self._has_pieces = bool(len(net.pwl_cost))

    def of(self, kind: str, number: int, power: str) -> Cost | None:
        """The cost of what an element injects; of what enters a DC line at its from bus."""
        label, sign = f"{kind} {number}", -1.0 if kind in _CONSUMERS else 1.0
        found = self._stated.pop((kind, int(number), power), [])
        # A polynomial of zeros beside a curve only carries the other power's cost.
        stated, *others = sorted(found, key=lambda each: not np.any(each)) or [None]
        if any(np.any(each) for each in others):
            raise InputError(f"it has more than one cost of {power}")
        if stated is None:
            if power == "q" or kind == "dcline" or not (self._has_costs or kind == "xward"):
                return None
            if kind != "xward":
                self._remarks.append((label, "it has no cost, so its power is free"))
            return polynomial([0.0], self._base)
        if isinstance(stated, list):
            c0, c1, c2 = stated
            is_turned = kind in (*_CONSUMERS, "dcline") and (c0 or c2)
            if is_turned or (c0 and self._has_pieces):
                self._differs(label)
            return polynomial([c0, sign * c1, c2], self._base)
        lower, upper, slope = stated.T
        if not len(lower) or (lower[1:] != upper[:-1]).any():
            raise InputError("the pieces of its cost do not follow on from each other")
        if kind in (*_CONSUMERS, "dcline") and len(set(slope)) > 1:
            self._differs(label)
        mw = np.array([lower[0], *upper])
        cost = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        order = slice(None, None, int(sign))
        return piecewise((sign * mw)[order].tolist(), cost[order].tolist(), self._base)

    def _differs(self, label: str) -> None:
        text = "its cost is taken as stated, where pandapower's OPF turns or drops a part of it"
        self._remarks.append((label, text))

    def note(self, draft: Draft) -> None:
        """Say what became of the costs, once every element has asked for its own."""
        for label, text in self._remarks:
            draft.remark(label, text)
        for kind, number in dict.fromkeys(key[:2] for key in self._stated):
            if (kind, number) not in self._idle:
                draft.remark(f"{kind} {number}", "it is not dispatched, so its cost is not counted")
