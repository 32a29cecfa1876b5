"""A zone's flows in terms of its injections, and their limits before and after its own outages."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import Family
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.commitment.zones import Zone
from pyomo_dopf.grid.dc.outages import entries
from pyomo_dopf.grid.dc.screen import Screen
from pyomo_dopf.models.zone_blocks import Injections

ROWS_A_PERIOD = 10
# Shift factors below this are rounding noise.
NOISE = 1e-10


class Flows:
    """Equation (9d), over `variables`: the injections by period, then any overloads.

    A weight matrix has a column for each branch and then each interface.
    """

    def __init__(self, zone: Zone, injections: Injections, overload: Any) -> None:
        self.zone, self.placement = zone, injections.placement
        self.periods, self.width = len(injections.variables), self.placement.shape[1]
        ids = zone.grid.net.branches.id
        self.branches = len(ids)
        self.soft = np.flatnonzero([(branch, 0) in overload for branch in ids.tolist()])
        self.variables = [variable for period in injections.variables for variable in period]
        self.variables += [
            overload[b, t] for b in ids[self.soft].tolist() for t in range(self.periods)
        ]

    def at(self, x: Floats) -> Floats:
        """The branches' flows, by period."""
        decided = x[: self.periods * self.width].reshape(self.periods, self.width).T
        angles = self.zone.shift_factors.angles(
            self.placement @ decided + self.zone.fixed_injections
        )
        limits = self.zone.grid.limits
        return (limits.matrix @ angles + limits.offset[:, None])[: self.branches]

    def overloads(self, x: Floats) -> Floats:
        """How far each branch may pass its limits, by period."""
        allowed = np.zeros((self.branches, self.periods))
        allowed[self.soft] = x[self.periods * self.width :].reshape(-1, self.periods)
        return allowed

    def pick(self, branches: Ints, weights: Floats | float = 1.0) -> Matrix:
        """Weights with one branch a row."""
        picked = selection(branches, len(self.zone.grid.limits.offset))
        picked.data *= weights
        return picked

    def rows(self, weights: Matrix, periods: Ints) -> tuple[Matrix, Floats]:
        """The coefficients and offsets of weighted sums of flows, each in its period."""
        zone, used = self.zone, np.unique(weights.indices)
        factors = zone.shift_factors.rows(zone.grid.limits.matrix[used])
        fixed = factors @ zone.fixed_injections + zone.grid.limits.offset[used, None]
        coefficients = weights[:, used] @ (factors @ self.placement)
        row, column = np.nonzero(np.abs(coefficients) > NOISE)
        matrix = sparse.csr_array(
            (coefficients[row, column], (row, periods[row] * self.width + column)),
            shape=(len(periods), len(self.variables)),
        )
        return matrix, (weights[:, used] @ fixed)[np.arange(len(periods)), periods]

    def limit_rows(self, weights: Matrix, branches: Ints, periods: Ints) -> tuple[Matrix, Floats]:
        """`rows`, less the overloads of the given branches."""
        matrix, offset = self.rows(weights, periods)
        if len(self.soft):
            place = (self.width + np.searchsorted(self.soft, branches)) * self.periods + periods
            matrix = matrix - selection(place, len(self.variables))
        return matrix, offset

    def prices(self, weights: Matrix, periods: Ints, duals: Floats) -> Floats:
        """What the duals of such rows add to the price at each bus, by period."""
        by_branch = weights.T @ (selection(periods, self.periods) * duals[:, None])
        return self.zone.shift_factors.angles(
            (self.zone.grid.limits.matrix.T @ by_branch).toarray()
        )


def worst_of_each_period(
    amounts: Floats, keys: Ints, tol: float, added: Ints
) -> tuple[Ints, Floats]:
    """The keys and amounts of the worst new rows, from arrays of branches by periods."""
    over = amounts > tol
    over[over] = ~np.isin(keys[over], added)
    rank = np.argsort(np.where(over, -amounts, np.inf), axis=0, kind="stable")[:ROWS_A_PERIOD]
    chosen = rank, np.arange(amounts.shape[1])
    return keys[chosen][over[chosen]], amounts[chosen][over[chosen]]


class FlowLimits(Family):
    """One-sided limits on a zone's flows. A key stands for (case, branch, period, side)."""

    def __init__(self, flows: Flows, cases: int) -> None:
        super().__init__(flows.variables)
        self.flows = flows
        self.emergency = flows.zone.instance.emergency
        self.shape = max(cases, 1), max(flows.branches, 1), flows.periods, 2
        # The cases that have rows.
        self.cases: Ints = np.zeros(1, dtype=np.int64)

    def keys(self, case: Ints | int, backward: Bools) -> Ints:
        """The key of each branch and period, given its case and the side that is watched."""
        branch, period = np.indices(backward.shape)
        return np.ravel_multi_index((case, branch, period, backward), self.shape)

    def split(self, keys: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        """The keys' cases, branches, periods and signs."""
        case, branch, period, backward = np.unravel_index(keys, self.shape)
        return case, branch, period, np.where(backward, -1.0, 1.0)

    def weights(self, keys: Ints) -> Matrix:
        """The rows as weighted sums of the flows before any outage."""
        _, branch, _, sign = self.split(keys)
        return self.flows.pick(branch, sign)

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        return self.flows.limit_rows(self.weights(keys), *self.split(keys)[1:3])

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        return np.full(len(keys), -np.inf), self.emergency[self.split(keys)[1]]

    def prices(self, keys: Ints, duals: Floats) -> Floats:
        """What the rows' duals add to the price at each bus, by period."""
        return self.flows.prices(self.weights(keys), self.split(keys)[2], duals)

    def every_key(self, cases: Ints, limited: Bools) -> Ints:
        """The keys of the given cases and branches."""
        sides = np.ix_(cases, np.flatnonzero(limited), np.arange(self.flows.periods), np.arange(2))
        keys = np.ravel_multi_index(sides, self.shape).ravel()
        return keys[np.isfinite(self.bounds(keys)[1])]

    def all_keys(self) -> Ints:
        return self.every_key(self.cases, np.isfinite(self.emergency))

    def row_count(self) -> int:
        return len(self.cases) * self.flows.branches * self.flows.periods * 2

    def hidden_rows(self, keys: Ints) -> Ints:
        # The search sees only the worst row of each branch and period.
        return self.rivals(self.cases, keys)

    def rivals(self, cases: Ints, keys: Ints) -> Ints:
        """The keys, under the given cases, of the same branches and periods as `keys`."""
        _, branch, period, _ = self.split(keys)
        found = self.every_key(cases, np.isin(np.arange(self.flows.branches), branch))
        _, its_branch, its_period, _ = self.split(found)
        periods = self.flows.periods
        return found[np.isin(its_branch * periods + its_period, branch * periods + period)]


class NormalLimits(FlowLimits):
    """Equation (9e)."""

    def __init__(self, flows: Flows) -> None:
        super().__init__(flows, 1)
        limits = flows.zone.grid.limits
        self.lower, self.upper = limits.lower[: flows.branches], limits.upper[: flows.branches]

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        _, branch, _, sign = self.split(keys)
        return np.full(len(keys), -np.inf), np.where(
            sign > 0, self.upper[branch], -self.lower[branch]
        )

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        flows = self.flows.at(x)
        above, below = flows - self.upper[:, None], self.lower[:, None] - flows
        amounts = np.maximum(above, below) - self.flows.overloads(x)
        return worst_of_each_period(amounts, self.keys(0, below > above), tol, added)

    def all_keys(self) -> Ints:
        return self.every_key(self.cases, np.ones(self.flows.branches, dtype=bool))


class InternalOutageLimits(FlowLimits):
    """Section 4.1: `f_m + φ_mq f_q` within the emergency rating. The case is the lost branch q."""

    def __init__(self, flows: Flows) -> None:
        super().__init__(flows, flows.branches)
        self.screen = Screen(flows.zone.outage_factors, flows.zone.outages, self.emergency)
        self.cases = self.screen.outages

    def weights(self, keys: Ints) -> Matrix:
        lost, branch, _, sign = self.split(keys)
        factor = entries(self.screen.factors, branch, lost)
        return self.flows.pick(branch, sign) + self.flows.pick(lost, sign * factor)

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        flows = self.flows.at(x)
        worst = self.screen.worst(flows, flows, self.emergency[:, None] + tol)
        amounts = np.abs(worst.flow) - self.emergency[:, None] - self.flows.overloads(x)
        keys = self.keys(np.maximum(worst.outage, 0), worst.flow < 0)
        return worst_of_each_period(np.where(worst.outage < 0, -np.inf, amounts), keys, tol, added)
