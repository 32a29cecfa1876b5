"""Limits on a zone's flows after an outage in another zone (section 4.2 of the zonal paper).

The paper's e, the change in the boundary injections that an outage causes, is a fixed direction
times a size in each period. Directions are exchanged once, and sizes at each iteration.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.lazy_rows import Family
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, largest
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.dc.outages import BorderFactors
from pyomo_dopf.grid.dc.screen import Screen
from pyomo_dopf.models.zonal_limits import FlowLimits, Flows, worst_of_each_period


class ExternalOutageLimits(FlowLimits):
    """Equation (12): `f_m + g` within the emergency rating, with g from the last `sizes`.

    The case is the outage's number among those of all zones. As a zone's own constraint, it keeps
    one row for a branch, period and side, whose bound follows the worst outage.
    """

    def __init__(self, flows: Flows, directions: Matrix, foreign: Ints) -> None:
        super().__init__(flows, directions.shape[1])
        self.directions = directions
        self.boundary_factors = flows.zone.boundary_factors()
        self.sizes = np.zeros((directions.shape[1], flows.periods))
        self.screen = Screen(
            BorderFactors(self.boundary_factors, directions), foreign, self.emergency
        )
        self.cases = np.arange(min(len(foreign), 1))

    def factors(self, keys: Ints) -> Floats:
        """What each row gains for a unit of its outage's size."""
        outage, branch, _, sign = self.split(keys)
        return sign * np.einsum(
            "rb,br->r", self.boundary_factors[branch], self.directions[:, outage]
        )

    def overloaded(self, x: Floats, tol: float) -> tuple[Floats, Ints]:
        """By branch and period: how far the worst outage takes it past its limit, and the key."""
        worst = self.screen.worst(self.flows.at(x), self.sizes, self.emergency[:, None] + tol)
        amounts = np.abs(worst.flow) - self.emergency[:, None] - self.flows.overloads(x)
        keys = self.keys(np.maximum(worst.outage, 0), worst.flow < 0)
        return np.where(worst.outage < 0, -np.inf, amounts), keys

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        amounts, keys = self.overloaded(x, tol)
        return worst_of_each_period(amounts, keys % np.prod(self.shape[1:]), tol, added)

    def with_worst_outages(self, keys: Ints) -> Ints:
        """The keys of the same rows under the outage that now adds most to each."""
        _, branch, period, sign = self.split(keys)
        if not len(foreign := self.screen.outages):
            return keys
        factors = self.boundary_factors[branch] @ self.directions[:, foreign]
        worst = (sign[:, None] * factors * self.sizes[foreign][:, period].T).argmax(axis=1)
        return np.ravel_multi_index((foreign[worst], branch, period, sign < 0), self.shape)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        keys = self.with_worst_outages(keys)
        outage, branch, period, _ = self.split(keys)
        gain = self.factors(keys) * self.sizes[outage, period]
        return np.full(len(keys), -np.inf), self.emergency[branch] - gain


class OutageExchange(Family):
    """Equation (11) exactly, as links between the watched branch's zone and the lost one's.

    Each process holds its own zones' variables, and all must call each method together. A key is
    that of the watching zone's `limits`, times the number of zones, plus that zone's number.
    """

    def __init__(self, flows: list[Flows], boundary_count: int, comm: Communicator) -> None:
        super().__init__(variable for each in flows for variable in each.variables)
        self.flows, self.comm = flows, comm
        self._starts = np.cumsum([0, *(len(each.variables) for each in flows)])
        self.lost, self._scale, told = [], [], []
        for each in flows:
            lost, scale, local = each.zone.outage_effects()
            directions = np.zeros((boundary_count, len(lost)))
            directions[each.zone.shared] = local
            self.lost.append(lost)
            self._scale.append(scale)
            told.append(directions)
        told = comm.gather(told)
        self.zones, self.felt = len(told), sum(each.shape[1] for each in told)
        self._owner = np.repeat(np.arange(self.zones), [each.shape[1] for each in told])
        self.limits = [
            ExternalOutageLimits(
                each, np.hstack(told), np.flatnonzero(self._owner != each.zone.number)
            )
            for each in flows
        ]

    def _parts(self, x: Floats) -> list[Floats]:
        return [x[first:last] for first, last in pairwise(self._starts)]

    def sizes(self, x: Floats) -> Floats:
        """The sizes of all zones' outages at x, by period."""
        own = zip(self.flows, self._parts(x), self.lost, self._scale, strict=True)
        told = (scale[:, None] * flows.at(part)[lost] for flows, part, lost, scale in own)
        return np.vstack(self.comm.gather(told))

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        found, sizes = [], self.sizes(x)
        for limits, part in zip(self.limits, self._parts(x), strict=True):
            limits.sizes = sizes
            amounts, keys = limits.overloaded(part, tol)
            keys = keys * self.zones + limits.flows.zone.number
            found.append(worst_of_each_period(amounts, keys, tol, added))
        keys, amounts = map(np.concatenate, zip(*self.comm.gather(found), strict=True))
        return keys, amounts

    def watched(self, keys: Ints) -> list[tuple[ExternalOutageLimits, Ints, Ints]]:
        """For each zone here: its limits, the rows that it watches, and their keys in it."""
        own, zone = np.divmod(keys, self.zones)
        rows = [np.flatnonzero(zone == each.zone.number) for each in self.flows]
        return [(limits, r, own[r]) for limits, r in zip(self.limits, rows, strict=True)]

    def _lost_sides(self, keys: Ints) -> list[tuple[Ints, Matrix, Ints]]:
        """For each zone here: the rows of its outages, their weights and their periods."""
        told = np.zeros((3, len(keys)))
        for limits, rows, own in self.watched(keys):
            outage, _, period, _ = limits.split(own)
            told[:, rows] = outage, period, limits.factors(own)
        told = self.comm.sum(told.ravel()).reshape(3, -1)
        outage, period = told[:2].astype(np.int64)
        sides = []
        for flows, lost, scale in zip(self.flows, self.lost, self._scale, strict=True):
            rows = np.flatnonzero(self._owner[outage] == flows.zone.number)
            which = outage[rows] - np.searchsorted(self._owner, flows.zone.number)
            sides.append(
                (rows, flows.pick(lost[which], told[2, rows] * scale[which]), period[rows])
            )
        return sides

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        place = sparse.eye_array(len(keys), format="csc")
        parts, offset = [], np.zeros(len(keys))
        for (limits, rows, own), lost in zip(
            self.watched(keys), self._lost_sides(keys), strict=True
        ):
            watching, offset_watching = limits.rows(own)
            losing, offset_losing = limits.flows.rows(*lost[1:])
            parts.append(place[:, rows] @ watching + place[:, lost[0]] @ losing)
            offset[rows] += offset_watching
            offset[lost[0]] += offset_losing
        return sparse.hstack(parts, format="csr"), self.comm.sum(offset)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        upper = np.zeros(len(keys))
        for limits, rows, own in self.watched(keys):
            upper[rows] = limits.emergency[limits.split(own)[1]]
        return np.full(len(keys), -np.inf), self.comm.sum(upper)

    def prices(self, keys: Ints, duals: Floats) -> list[Floats]:
        """For each zone here, what the rows' duals add to its prices."""
        return [
            limits.prices(own, duals[rows]) + limits.flows.prices(*lost[1:], duals[lost[0]])
            for (limits, rows, own), lost in zip(
                self.watched(keys), self._lost_sides(keys), strict=True
            )
        ]

    def all_keys(self) -> Ints:
        own = (
            limits.every_key(limits.screen.outages, np.isfinite(limits.emergency)) * self.zones
            + limits.flows.zone.number
            for limits in self.limits
        )
        return np.concatenate(self.comm.gather(own))

    def row_count(self) -> int:
        counts = (len(each.screen.outages) * np.prod(each.shape[1:]) for each in self.limits)
        return int(self.comm.total(sum(counts)))

    def hidden_rows(self, keys: Ints) -> Ints:
        own = (
            limits.rivals(limits.screen.outages, its) * self.zones + limits.flows.zone.number
            for limits, _, its in self.watched(keys)
        )
        return np.concatenate(self.comm.gather(own))


class LaggedBounds:
    """Keeps the bounds (12) in the zones' agents in step with the iterates."""

    def __init__(self, exchange: OutageExchange) -> None:
        self.exchange = exchange

    def _holders(self, structure: Structure) -> list[tuple[Agent, int]]:
        """For each zone here, its agent and the number of its lagged family there."""
        found = {
            id(lazy.family): (a, k) for a in structure.agents for k, lazy in enumerate(a.rows.lazy)
        }
        return [found[id(limits)] for limits in self.exchange.limits]

    def _move(self, structure: Structure, sizes: Floats) -> float:
        violation = 0.0
        for (agent, k), limits in zip(self._holders(structure), self.exchange.limits, strict=True):
            held, rows = agent.rows, np.flatnonzero(agent.rows.family_of == k)
            held.upper[rows] -= limits.bounds(held.keys(k))[1]
            limits.sizes = sizes
            held.upper[rows] += limits.bounds(held.keys(k))[1]
            assert agent.solver is not None
            agent.solver.set_row_bounds(rows, held.lower[rows], held.upper[rows])
            violation = max(violation, largest(agent.matrix[rows] @ agent.x - held.upper[rows]))
        return violation

    def refresh(self, structure: Structure) -> float:
        """Move the bounds to the agents' points; return how far those then violate them."""
        own = zip(self._holders(structure), self.exchange.flows, strict=True)
        x = np.concatenate([a.x[a.program.columns.of(flows.variables)] for (a, _), flows in own])
        return self._move(structure, self.exchange.sizes(x))

    def retreat(self, structure: Structure) -> bool:
        """Halve the outages' sizes, since an early iterate's can leave a zone with no solution."""
        sizes = self.exchange.limits[0].sizes
        self._move(structure, sizes / 2 if largest(np.abs(sizes)) > 1e-2 else 0 * sizes)
        return bool(sizes.any())
