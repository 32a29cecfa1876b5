"""Kron-reduced areas, linked only on what binds: the balance and the monitored lines.

A line's shift factors at an area's buses are the owner's factors on the border buses, times that
area's own reduction.
"""

from typing import Any

import numpy as np
from pyomo.core import quicksum
from pyomo.core.expr import NPV_SumExpression

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.matrices import dense, selection
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.flows import InjectionFlows
from pyomo_dopf.models.forms.limits import LineLimits
from pyomo_dopf.models.forms.shift_factors import ShiftFactorForm, island_demand, island_supply
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.rows import constraint_of

_FEW_ISLANDS = 8


class BorderFlows(InjectionFlows):
    """Flows that follow from the injections of all areas, through their borders.

    An island's imbalance is spread over its generators, not left at the reference bus. That
    centres each row, and keeps unbalanced iterates from overloading the reference's lines.
    """

    def __init__(self, sites: list[Site], boundary: Boundary) -> None:
        super().__init__(sites, boundary.comm)
        self.boundary, areas = boundary, [site.area for site in sites]
        count = len(boundary.grids.reference_ids)
        self._members = [selection(area.island, count) for area in areas]
        if count <= _FEW_ISLANDS:
            self._members = [dense(members) for members in self._members]
        self._sums = [members.T for members in self._members]
        counts = [np.bincount(a.net.generators.bus, minlength=len(a.own))[:, None] for a in areas]
        generators = np.maximum(self._by_island(counts), 1)
        self._slack = [count / generators[a.island] for count, a in zip(counts, areas, strict=True)]
        self._slack_angles = [
            members * angles
            for members, angles in zip(self._members, boundary.angles(self._slack), strict=True)
        ]

    def _by_island(self, figures: list[Any]) -> Floats:
        own = [sums @ each for sums, each in zip(self._sums, figures, strict=True)]
        return self.comm.about("sums by island").sum(np.sum(own, axis=0))

    def solve(self, injections: list[Floats]) -> list[Floats]:
        imbalance = self._by_island(injections)
        terms = zip(self.sites, injections, self._slack, strict=True)
        return self.boundary.angles([p - share * imbalance[s.area.island] for s, p, share in terms])

    def sensitivities(self, weights: list[Matrix], at_bus: list[Matrix]) -> list[Floats]:
        own: Matrix = sum(w @ angles for w, angles in zip(weights, self._slack_angles, strict=True))
        centres = self.comm.about("monitored lines' mean shift factors").sum(dense(own))
        terms = zip(self.boundary.sensitivities(weights, at_bus), self._sums, at_bus, strict=True)
        return [factors - centres @ (sums @ columns) for factors, sums, columns in terms]

    def congestion(self, pulls: list[Floats]) -> list[Floats]:
        pairs = zip(self.sites, pulls, strict=True)
        prices = self.boundary.angles([site.limits.matrix.T @ pull for site, pull in pairs])
        centre = self._by_island([s * p for s, p in zip(self._slack, prices, strict=True)])
        return [p - centre[site.area.island] for site, p in zip(self.sites, prices, strict=True)]


class KronLines(ShiftFactorForm):
    """The blocks have no rows of the network: `balance` and the lazy `limit` are links."""

    method, links = "kron-admm", "lines"

    def add(self, block: Any, site: Site) -> None:
        DcForm.add(self, block, site)

    def link(self, model: Any) -> None:
        self._add_shared_balance(model)
        self.flows = BorderFlows(self.sites, self.boundary)
        model.limit = LazyConstraint(LineLimits(self.flows))

    def _add_shared_balance(self, model: Any) -> None:
        """`balance`: Σ over the areas of (supply - pd - shunts) = 0, in each island"""
        references = self.grids.reference_ids
        count = len(references)
        supplies = zip(*(island_supply(site, count) for site in self.sites), strict=True)
        demands = zip(*(island_demand(site, np.arange(count)) for site in self.sites), strict=True)
        rows: list[tuple[Any, Any]] = []
        for supply, demand in zip(supplies, demands, strict=True):
            drawn = NPV_SumExpression([term for part in demand for term in part.args])
            # Processes state the same bounds for a link, so each has its demand in the body.
            is_spread = self.comm.size > 1
            rows.append((quicksum(supply) - drawn, 0.0) if is_spread else (quicksum(supply), drawn))
        model.balance = constraint_of(dict(zip(self.periods.keys(references), rows, strict=True)))

    def angles(self, model: Any) -> list[Floats]:
        # Not centred, so that an imbalance shows at one bus, and in full.
        return self.boundary.angles(self.injections())
