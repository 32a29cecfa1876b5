"""The B-theta form: an angle and a balance at every bus.

By area, each has its own copy of the angle at the far end of each tie line. That is the baseline
of the Kron paper.
"""

from typing import Any

import numpy as np
from pyomo.core import is_constant, quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import bounded, linear_expressions
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.matrices import scaled_rows
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.flows import Flows
from pyomo_dopf.models.forms.short_branches import SHORT, Clusters, SharedClusters
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import constraint_of, duals_by_element


class AngleFlows(Flows):
    """Each flow is a sparse row on the angles in its owner's block."""

    def __init__(self, sites: list[Site], va: list[list[list[Any]]], comm: Communicator) -> None:
        super().__init__(sites, comm)
        self._va = va

    def decided(self) -> list[list[list[Any]]]:
        return self._va

    def angles(self, decided: list[Floats]) -> list[Floats]:
        return decided

    def factors(self, weights: list[Matrix]) -> list[Matrix]:
        return weights

    def expression(self, key: int, period: int) -> Any:
        parts = []
        for site, va in zip(self.sites, self._va, strict=True):
            row = site.picked(site.limits.matrix, np.array([key]))
            parts.append(linear_expressions(row, va[period])[0] + site.offset_of(key))
        return quicksum(parts)


class ClusterFlows(AngleFlows):
    """The same, where a block's variables are its angles and the flows on its short branches."""

    def __init__(
        self, sites: list[Site], va: list[list[list[Any]]], comm: Communicator, held: list[Clusters]
    ) -> None:
        super().__init__(sites, va, comm)
        self._held = held

    def angles(self, decided: list[Floats]) -> list[Floats]:
        return [each.angles(x) for each, x in zip(self._held, decided, strict=True)]

    def factors(self, weights: list[Matrix]) -> list[Matrix]:
        return [each.restated(rows) for each, rows in zip(self._held, weights, strict=True)]

    def expression(self, key: int, period: int) -> Any:
        parts = []
        for site, va, each in zip(self.sites, self._va, self._held, strict=True):
            row = site.picked(site.limits.matrix, np.array([key]))
            offset = site.offset_of(key) + float((row @ each.shifted)[0])
            parts.append(linear_expressions(each.restated(row), va[period])[0] + offset)
        return quicksum(parts)


class Angles(DcForm):
    """Each block has `va`, `balance` and `limit`. The links are `consensus` and `tie_flow`.

    Branches with a susceptance of `short` or more add `short_flow`, `short_angle` and `short_loop`.
    """

    def __init__(self, decomposition: Decomposition, short: float = SHORT) -> None:
        super().__init__(decomposition)
        self.method = "btheta" if decomposition.areas is None else "angle-admm"
        self._va: list[list[list[Any]]] = []
        self._short, self._clusters = short, list[Clusters]()
        self._shared: SharedClusters | None = None

    def add(self, block: Any, site: Site) -> None:
        super().add(block, site)
        area = site.area
        reach = np.full(len(area.own), np.inf)
        reach[area.references] = 0.0
        va = self.periods.split(self.periods.declare(block, "va", area.net.buses.id, -reach, reach))
        clusters = Clusters(area, self._short)
        if len(clusters.tree):
            va = self._add_short_flows(block, clusters, va)
        self._va.append(va)
        self._clusters.append(clusters)
        self._add_balance(block, site, clusters, va)
        self._add_limits(block, site, clusters, va)

    def _add_short_flows(
        self, block: Any, clusters: Clusters, va: list[list[Any]]
    ) -> list[list[Any]]:
        """`short_angle`: θ = θ at its cluster's root ± Σ (x short_flow + shift) along the way

        Returns the angles and the flows, by period.
        """
        net, periods = clusters.area.net, self.periods
        flows = periods.declare(
            block, "short_flow", net.branches.id[clusters.tree], -np.inf, np.inf
        )
        both = [a + b for a, b in zip(va, periods.split(flows), strict=True)]
        led = clusters.root != np.arange(len(net.buses))
        matrix = (sparse.eye_array(*clusters.matrix.shape, format="csr") - clusters.matrix)[led]
        bodies = [body for each in both for body in linear_expressions(matrix, each)]
        rows = zip(bodies, clusters.shifted[led].tolist() * periods.count, strict=True)
        block.short_angle = constraint_of(
            dict(zip(periods.keys(net.buses.id[led]), rows, strict=True))
        )
        return both

    def _add_balance(self, block: Any, site: Site, clusters: Clusters, va: list[list[Any]]) -> None:
        """`balance`: supply at a bus - B θ = pd + shunt + the injections of phase shifts"""
        grid, dispatch, own = site.area.grid, site.dispatch, site.area.own
        matrix = sparse.hstack([dispatch.at_bus, -clusters.laplacian()], format="csr")[own]
        withdrawn = grid.steady_withdrawal
        if clusters.shifted.any():
            withdrawn = grid.net.buses.gs + grid.incidence.T @ grid.flows(clusters.shifted)
        steady = (withdrawn - dispatch.fixed)[own].tolist() * self.periods.count
        demand = [pd + s if s else pd for pd, s in zip(dispatch.demand.drawn, steady, strict=True)]
        bodies = [
            body
            for supply, angles in zip(dispatch.supply.by_period, va, strict=True)
            for body in linear_expressions(matrix, supply + angles)
        ]
        keys, rows = self.periods.keys(grid.net.buses.id[own]), zip(bodies, demand, strict=True)
        block.balance = constraint_of(dict(zip(keys, rows, strict=True)))

    def _add_limits(self, block: Any, site: Site, clusters: Clusters, va: list[list[Any]]) -> None:
        """`limit`: lower <= b (θ_from - θ_to - shift) - over + under <= upper"""
        limits, overloads = site.limits, site.overloads
        stated = limits.bounded & site.answerable
        stated &= (limits.keys > 0) | (self.decomposition.areas is None)
        matrix = sparse.hstack([clusters.restated(limits.matrix), overloads.relief], format="csr")[
            stated
        ]
        offset = limits.offset
        if clusters.shifted.any():
            offset = offset + limits.matrix @ clusters.shifted
        lower, upper = ((s - offset)[stated].tolist() for s in (limits.lower, limits.upper))
        rows = [
            row
            for angles, slack in zip(va, overloads.by_period, strict=True)
            for row in map(bounded, lower, linear_expressions(matrix, angles + slack), upper)
        ]
        keys = self.periods.keys(limits.keys[stated])
        block.limit = constraint_of(dict(zip(keys, rows, strict=True)))
        self.watch(block.limit)

    def link(self, model: Any) -> None:
        self.flows = ClusterFlows(self.sites, self._va, self.grids.comm, self._clusters)
        if isinstance(self.decomposition, ByArea):
            model.consensus = self.decomposition.consensus(model, "va", self.periods)
            self._add_tie_flows(model)
            self._add_short_loops(model)
            self._add_interfaces(model)

    def _add_tie_flows(self, model: Any) -> None:
        """`tie_flow`: both areas of a tie line see the same flow on it.

        That follows from the angles, but a penalty on angles alone barely holds a short line.
        """
        gaps: dict[Any, Any] = {}
        for clusters, va in zip(self._clusters, self._va, strict=True):
            area, lines = clusters.area, clusters.area.net.branches
            sides = 1.0 * area.own[lines.from_bus] - area.own[lines.to_bus]
            ties = np.flatnonzero(sides)
            seen = scaled_rows(area.grid.flow_matrix[ties], sides[ties])
            restated = clusters.restated(seen)
            flows = [flow for angles in va for flow in linear_expressions(restated, angles)]
            # Both areas leave out a short line's own shift, whose term would dwarf the flow.
            across = area.grid.incidence @ clusters.shifted - area.grid.shift * clusters.is_short
            steady = (sides * area.grid.susceptance * across)[ties].tolist() * self.periods.count
            for key, flow, s in zip(self.periods.keys(lines.id[ties]), flows, steady, strict=True):
                gaps[key] = gaps.get(key, 0) + (flow + s if s else flow)
        model.tie_flow = constraint_of({key: (gap, 0.0) for key, gap in gaps.items()})

    def _add_short_loops(self, model: Any) -> None:
        """`short_loop`: Σ (x flow + shift) = 0 around each loop of short branches through areas"""
        self._shared = SharedClusters(self._clusters, self.grids.comm)
        rows = {
            self.periods.key(number, t): (body, 0.0)
            for t, bodies in enumerate(self._shared.loops(self._va))
            for number, body in enumerate(bodies)
            if not is_constant(body)
        }
        if rows:
            model.short_loop = constraint_of(rows)

    def balance(self, model: Any, site: Site, bus: int, period: int) -> Any:
        number = int(site.area.net.buses.id[bus])
        return site.dispatch.block.balance[self.periods.key(number, period)]

    def angles(self, model: Any) -> list[Floats]:
        found = self.flows.angles([np.column_stack([values(t) for t in va]) for va in self._va])
        return found if self._shared is None else self._shared.aligned(found)

    def balance_prices(self, model: Any) -> list[Floats]:
        return [
            duals_by_element(site.dispatch.block, "balance", site.area.net.buses.id, self.periods)
            for site in self.sites
        ]

    def limit_prices(self, model: Any) -> list[Floats]:
        own = [
            duals_by_element(site.dispatch.block, "limit", site.limits.keys, self.periods)
            for site in self.sites
        ]
        if self.decomposition.areas is None:
            return own
        return [a + b for a, b in zip(own, self._interface_prices(model), strict=True)]
