"""Kron-reduced areas, linked only on what binds: the balance and the monitored lines.

    minimise  Σ_j cost(pg_j)
    subject to  Σ_j Σ (pg_j - demand_j) = 0, in each island       (`balance`)
                lower <= Σ_j C_j (pg_j - demand_j) <= upper       (`limit`, lazy)

A row of C_j is the line's shift factors at area j's buses: the owner's factors on the border
buses, times j's own reduction.
"""

from typing import Any

import numpy as np
from pyomo.core import Expression
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import (
    Family,
    LazyConstraint,
    linear_expressions,
    worst_first,
)
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess
from pyomo_dopf.base.matrices import beside, selection
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids
from pyomo_dopf.grid.dc.approximation import limit_key, limit_name
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.dc.shift_factors import without_noise
from pyomo_dopf.models.area_blocks import answerable, area_model
from pyomo_dopf.models.parts.overloads import add_overloads
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import constraint_of, duals


class _Member:
    """An area's own part of the monitored lines."""

    def __init__(self, block: Any, grids: AreaGrids, area: AreaGrid, soft_limits: bool) -> None:
        self.area, self.limits = area, area.owned.limits
        self.answerable = answerable(grids, area)
        self.supply = add_supply(block, area.net, soft_limits, area.own)
        soft = self.answerable & soft_limits
        self.overloads = add_overloads(
            block, self.limits.keys, np.where(soft, 2000 * area.net.base_mva, np.inf), Periods()
        )
        block.cost = Expression(expr=self.supply.cost + self.overloads.cost)
        self.fixed = self.supply.fixed - area.owned.withdrawal
        self.slack = np.bincount(area.net.generators.bus, minlength=len(area.own)).astype(float)

    def picking(self, keys: Ints) -> Matrix:
        """The matrix that picks the rows of these keys from its limits; zero for other areas'."""
        _, asked, rows = np.intersect1d(
            keys, self.limits.keys, assume_unique=True, return_indices=True
        )
        entries = (np.ones(len(rows)), (asked, rows))
        return sparse.csr_array(entries, shape=(len(keys), len(self.limits.keys)))


class MonitoredLines(Family):
    """All areas' limits as links. A key is a branch's id, or minus an interface's.

    An island's imbalance is spread over its generators, not left at the reference bus. That
    centres each row, and keeps unbalanced iterates from overloading the reference's lines.
    """

    def __init__(self, grids: AreaGrids, members: list[_Member]) -> None:
        self.grids, self.members, self.comm = grids, members, grids.comm
        self.boundary = Boundary(grids)
        variables = [v for each in members for v in each.supply.variables]
        self._ends = np.cumsum(
            [len(each.supply.variables) for each in members]
            + [len(each.overloads.by_period[0]) for each in members]
        )
        variables += [v for each in members for v in each.overloads.by_period[0]]
        lower, upper = (
            np.concatenate([getattr(m.limits, side) for m in members])
            for side in ("lower", "upper")
        )
        super().__init__(variables, lower, upper)
        generators = np.maximum(grids.by_island([each.slack for each in members]), 1)
        for each in members:
            each.slack /= generators[each.area.island]
        self._slack_angles = self.boundary.angles([each.slack for each in members])
        # The fixed injections ride along as a last column.
        self._columns = [
            sparse.hstack([m.supply.at_bus, m.fixed[:, None]], format="csc") for m in members
        ]

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        members, parts = self.members, np.split(x, self._ends[:-1])
        injections = [
            m.supply.at_bus @ part + m.fixed for m, part in zip(members, parts, strict=False)
        ]
        imbalance = self.grids.by_island(injections)
        spread = [
            p - m.slack * imbalance[m.area.island] for m, p in zip(members, injections, strict=True)
        ]
        flows = [
            m.limits.matrix @ angles + m.limits.offset + m.overloads.relief @ slack
            for m, angles, slack in zip(
                members, self.boundary.angles(spread), parts[len(members) :], strict=True
            )
        ]
        if interfaces := len(members[0].area.net.interfaces):
            sums = self.comm.sum(np.sum([each[-interfaces:] for each in flows], axis=0))
            for each in flows:
                each[-interfaces:] = sums
        proposals = []
        for member, flow in zip(members, flows, strict=True):
            limits = member.limits
            watched = member.answerable & ~np.isin(limits.keys, added)
            amounts = np.where(watched, excess(flow, limits.lower, limits.upper), -np.inf)
            rows = worst_first(amounts, tol, self.most)
            proposals.append((limits.keys[rows], amounts[rows]))
        keys, amounts = map(np.concatenate, zip(*self.comm.gather(proposals), strict=True))
        worst = worst_first(amounts, tol, self.most)
        return keys[worst], amounts[worst]

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        members, islands = self.members, len(self.grids.reference_ids)
        picks = [each.picking(keys) for each in members]
        weights = [pick @ each.limits.matrix for pick, each in zip(picks, members, strict=True)]
        in_island = [selection(each.area.island, islands) for each in members]
        centres: Matrix = sum(
            rows @ (island * angles[:, None])
            for rows, island, angles in zip(weights, in_island, self._slack_angles, strict=True)
        )
        centres = self.comm.sum(centres.toarray())
        columns = self._columns
        factors = [
            each - centres @ (island.T @ column)
            for each, island, column in zip(
                self.boundary.sensitivities(weights, columns), in_island, columns, strict=True
            )
        ]
        offset: Any = sum(
            f[:, -1] + pick @ m.limits.offset
            for f, pick, m in zip(factors, picks, members, strict=True)
        )
        matrix = without_noise(np.hstack([each[:, :-1] for each in factors]))
        if self._ends[-1] > matrix.shape[1]:
            relief = [pick @ m.overloads.relief for pick, m in zip(picks, members, strict=True)]
            matrix = beside(matrix, sparse.hstack(relief))
        return matrix, self.comm.sum(offset)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        known = np.full((3, len(keys)), -np.inf)
        for each in self.members:
            _, asked, rows = np.intersect1d(
                keys, each.limits.keys[each.answerable], return_indices=True
            )
            rows = np.flatnonzero(each.answerable)[rows]
            known[:, asked] = each.limits.lower[rows], each.limits.upper[rows], np.ones(len(rows))
        lower, upper, found = self.comm.max(known)
        # A limit that an earlier solve monitored may since have been lifted.
        return lower, np.where(found > 0, upper, np.inf)

    def row_name(self, key: int) -> tuple[str, int]:
        return limit_name(key)

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        return limit_key(name)

    def all_keys(self) -> Ints:
        mine = (each.limits.keys[each.answerable] for each in self.members)
        return np.concatenate(self.comm.gather(mine))


def build(grids: AreaGrids, soft_limits: bool) -> Any:
    """The model, with `area[label].pg`, and the links `balance` and `limit`."""
    members: list[_Member] = []
    model = area_model(
        grids, lambda block, area: members.append(_Member(block, grids, area, soft_limits))
    )
    sums = [selection(each.area.island, len(grids.reference_ids)).T for each in members]
    supplies = sparse.hstack(
        [add @ each.supply.at_bus for add, each in zip(sums, members, strict=True)]
    )
    supplied = linear_expressions(supplies, [v for each in members for v in each.supply.variables])
    fixed = np.sum([add @ each.fixed for add, each in zip(sums, members, strict=True)], axis=0)
    references = grids.reference_ids.tolist()
    surplus = {
        bus: row + rest for bus, row, rest in zip(references, supplied, fixed.tolist(), strict=True)
    }
    model.balance = constraint_of({bus: (surplus[bus], 0.0) for bus in references})
    model.limit = LazyConstraint(MonitoredLines(grids, members))
    return model


def points(model: Any) -> list[DcPoint]:
    """Each held area's answer, as a solve left it in the model."""
    family: MonitoredLines = model.limit.family
    members = family.members
    limit_prices = [each.picking(model.limit.added).T @ model.limit.duals for each in members]
    pulls = [m.limits.matrix.T @ prices for m, prices in zip(members, limit_prices, strict=True)]
    congestion = family.boundary.angles(pulls)
    centre = family.grids.by_island(
        [m.slack * each for m, each in zip(members, congestion, strict=True)]
    )
    energy = duals(model, model.balance.values()) - centre
    supplies = [each.supply.read() for each in members]
    angles = family.boundary.angles(
        [s[3] - m.area.owned.withdrawal for m, s in zip(members, supplies, strict=True)]
    )
    return [
        DcPoint(
            va, *supply[:3], m.overloads.read()[:, 0], energy[m.area.island] + price, limit_price
        )
        for m, va, supply, price, limit_price in zip(
            members, angles, supplies, congestion, limit_prices, strict=True
        )
    ]
