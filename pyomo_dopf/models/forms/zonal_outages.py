"""Limits on a zone's flows after an outage (section 4 of the zonal paper).

A zone's own outages give rows of its block. Those of other zones give links, or lagged bounds.
"""

from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.grid.areas.topologies import OutagesOverTime
from pyomo_dopf.models.forms.limits import ROWS_A_PERIOD
from pyomo_dopf.models.forms.outages import OutageLimits
from pyomo_dopf.models.forms.zonal_limits import SidedLimits, ZoneFlows


class ZoneOutageLimits(OutageLimits):
    """A key counts cases, a zone's branches by position, periods, sides, and last the zones.

    `cases` has the outage's number for each.
    """

    most = ROWS_A_PERIOD

    outages: OutagesOverTime

    def __init__(self, flows: ZoneFlows, outages: OutagesOverTime, cases: Ints) -> None:
        super().__init__(flows, outages)
        by_zone = self._ids_by_area()
        self._branch_ids, self._counts = np.concatenate(by_zone), np.array(list(map(len, by_zone)))
        self._firsts = np.cumsum(self._counts) - self._counts
        self._by_id = np.argsort(self._branch_ids)
        self._outage_of, self._case_of = cases, np.full(len(outages.ids), -1)
        self._case_of[cases[cases >= 0]] = np.flatnonzero(cases >= 0)

    def _ids_by_area(self) -> list[Ints]:
        own = (site.area.net.branches.id for site in self.flows.sites)
        return self.flows.comm.about("the branches' ids").gather(own)

    def _place_of(self, branch_ids: Ints) -> tuple[Ints, Ints]:
        """The branches' zones, and their positions there."""
        at = self._by_id[np.searchsorted(self._branch_ids, branch_ids, sorter=self._by_id)]
        zone = np.searchsorted(self._firsts, at, side="right") - 1
        return zone, at - self._firsts[zone]

    def split(self, keys: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        rest, zone = np.divmod(keys, len(self._counts))
        rest, backward = np.divmod(rest, 2)
        rest, period = np.divmod(rest, self.flows.periods)
        case, row = np.divmod(rest, self._counts[zone].clip(min=1))
        if np.any((keys < 0) | (self._outage_of[case] < 0) | (self._counts[zone] == 0)):
            raise IndexError("there is no such row")
        branch = self._branch_ids[self._firsts[zone] + row]
        return branch, self._outage_of[case], np.where(backward, -1.0, 1.0), period

    def _keys(self, branch_ids: Any, outages: Any, backward: Any, periods: Any) -> Ints:
        zone, row = self._place_of(branch_ids)
        pair = self._case_of[outages] * self._counts[zone] + row
        return ((pair * self.flows.periods + periods) * 2 + backward) * len(self._counts) + zone

    def _group_of(self, keys: Ints) -> Ints:
        return self.split(keys)[3] * len(self._counts) + keys % len(self._counts)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        (lower, upper), (_, outage, _, period) = super().bounds(keys), self.split(keys)
        can_happen = self.outages.can_happen(outage, period)
        return lower, np.where(can_happen, upper * self._ratings_in(keys), np.inf)


class InternalOutageLimits(ZoneOutageLimits):
    """Section 4.1: the rows of a zone's own outages. The case is the lost branch's position."""

    def __init__(self, flows: ZoneFlows, outages: OutagesOverTime) -> None:
        is_lost = np.isin(flows.sites[0].area.net.branches.id, outages.ids)
        super().__init__(flows, outages, np.where(is_lost, np.cumsum(is_lost) - 1, -1))


class OutageExchange(ZoneOutageLimits):
    """Equation (11) exactly, as links between the watched branch's zone and the lost one's.

    The cases are the outages that other zones feel. All processes must call each method together.
    """

    def __init__(self, flows: ZoneFlows, outages: OutagesOverTime) -> None:
        super().__init__(flows, outages, np.flatnonzero(outages.felt))
        self._widening = [site.overloads.widening(foreign=True) for site in flows.sites]

    def _every_key(self, branch_ids: Ints, periods: Ints) -> Ints:
        keys = super()._every_key(branch_ids, periods)
        keys = keys[keys >= 0]
        branch, outage, _, _ = self.split(keys)
        return keys[self._place_of(branch)[0] != self._place_of(self.outages.ids[outage])[0]]

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        key = super().row_key(name)
        is_link = key is not None and key >= 0 and key in self.hidden_rows(np.array([key]))
        return key if is_link else None


class LaggedOutageLimits(SidedLimits):
    """Equation (12): side flow - overload <= the emergency rating - side g

    g is the most that an outage in another zone adds, at the last `sizes`.
    """

    after_outages = True

    def __init__(self, flows: ZoneFlows, outages: OutagesOverTime, held: int) -> None:
        super().__init__(flows)
        self.widening = self.site.overloads.widening(foreign=True)
        self._outage_ids, self._rating = outages.ids, outages.ratings[held]
        self._screen = outages.whole.screens[held][1]
        self.sizes = np.zeros((len(outages.ids), flows.periods))

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        flows, overloads = self._at(x)
        allowed = self._rating + overloads
        worst = self._screen.worst(flows, self.sizes, allowed + tol)
        amounts = np.where(worst.outage < 0, -np.inf, np.abs(worst.flow) - allowed)
        return self._worst_sides(amounts, worst.flow < 0, tol, added)

    def _worst_outages(self, keys: Ints) -> tuple[Ints, Floats]:
        """For each row, the id of the outage that now adds most to it, and how much."""
        (row, period, side), foreign = self.split(keys), self._screen.outages
        if not len(foreign):
            return 0 * keys, np.full(len(keys), -np.inf)
        factors = side[:, None] * self._screen.factors.rows(row, foreign)
        gains = factors * self.sizes[foreign][:, period].T
        return self._outage_ids[foreign[gains.argmax(axis=1)]], gains.max(axis=1)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        upper = self._rating[self.split(keys)[:2]] - self._worst_outages(keys)[1]
        return np.full(len(keys), -np.inf), upper

    def priced(self, keys: Ints, duals: Floats) -> Floats:
        """As for `OutageLimits`."""
        row, period, side = self.split(keys)
        return np.column_stack([self.ids[row], self._worst_outages(keys)[0], period, side * duals])


class LaggedBounds:
    """Keeps the bounds (12) in the zones' agents in step with the iterates."""

    def __init__(self, alone: list[ZoneFlows], outages: OutagesOverTime) -> None:
        self.outages = outages.whole
        self.limits = [LaggedOutageLimits(each, outages, held) for held, each in enumerate(alone)]

    def _holders(self, structure: Structure) -> list[tuple[Agent, int]]:
        """For each zone here, its agent and the number of its lagged family there."""
        found = {
            id(lazy.family): (a, k) for a in structure.agents for k, lazy in enumerate(a.rows.lazy)
        }
        return [found[id(limits)] for limits in self.limits]

    def _move(self, structure: Structure, sizes: Floats) -> float:
        violation = 0.0
        for (agent, k), limits in zip(self._holders(structure), self.limits, strict=True):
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
        flows = [
            limits.flows.at(agent.x[agent.family_columns[k]])[0]
            for (agent, k), limits in zip(self._holders(structure), self.limits, strict=True)
        ]
        return self._move(structure, self.outages.sizes(flows))

    def retreat(self, structure: Structure) -> bool:
        """Halve the outages' sizes, since an early iterate's can leave a zone with no solution."""
        sizes = self.limits[0].sizes
        self._move(structure, sizes / 2 if largest(np.abs(sizes)) > 1e-2 else 0 * sizes)
        return bool(sizes.any())
