"""A generator of a commitment: its costs, its limits and its state at the start.

Powers are in per unit, times in periods, and costs in $ for one period.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.commitment.services import SHARE, Fuel, Offer, Regulation, Trajectory
from pyomo_dopf.grid.network import Cost, PiecewiseCost

FREE = -1
"""In `Unit.fixed`: a period whose state is to be decided."""


@dataclass(frozen=True, eq=False)
class Unit:
    """A generator over the horizon.

    Attributes:
        power: Periods by points: the corners of the convex cost curve, from minimum to maximum.
        cost: The cost of running for a period at each corner.
        fixed: For each period 1 (must run), 0 (must be off) or `FREE`.
        ramp_up: The most that output plus reserve may rise into a period, while the unit stays on.
            It may vary by period, as may the next three.
        ramp_down: The most that output may fall into a period, while the unit stays on.
        startup_limit: The most output plus reserve in the first period on.
        shutdown_limit: The most output plus reserve in the last period on. Where it is below the
            minimum output, the unit cannot stop.
        initial_periods: How long it has been on (positive) or off (negative) at the start.
        startup_costs: (periods off, cost) pairs, rising in both: the last pair reached applies,
            and the first before that.
        thermal: False for wind, sun and priced loads, which have no state to decide.
        initial_hold: How long it must keep its initial state, if not what its minimum time leaves.
        initial_shutdown_limit: The shut-down limit before the first period, if not that period's.
        offsets_reserve: Whether its output along its trajectory, or all its output if it is not
            thermal, is taken off the spinning reserve. What a load draws then adds to the reserve.
    """

    power: Floats
    cost: Floats
    fixed: Ints
    ramp_up: Floats | float = np.inf
    ramp_down: Floats | float = np.inf
    startup_limit: Floats | float = np.inf
    shutdown_limit: Floats | float = np.inf
    min_up: int = 1
    min_down: int = 1
    initial_periods: int = 1
    initial_power: float = 0.0
    startup_costs: tuple[tuple[int, float], ...] = ((1, 0.0),)
    shutdown_cost: float = 0.0
    gives_reserve: bool = False
    thermal: bool = True
    initial_hold: int | None = None
    initial_shutdown_limit: float | None = None
    offsets_reserve: bool = False
    offers: tuple[Offer, ...] = ()
    regulation: Regulation | None = None
    fuel: Fuel | None = None
    trajectory: Trajectory | None = None

    @property
    def pmin(self) -> Floats:
        """The least output while on, by period."""
        return self.power[:, 0]

    @property
    def pmax(self) -> Floats:
        """The most output, by period."""
        return self.power[:, -1]

    @property
    def shares(self) -> list[str]:
        """The services among which it divides its spinning reserve, if there are several."""
        return [offer.service for offer in self.offers if offer.service.startswith(SHARE)]

    @property
    def switching_limits(self) -> Floats:
        """The start-up and the shut-down limit as two rows, by period."""
        return self._by_period(self.startup_limit, self.shutdown_limit)

    @property
    def ramps(self) -> Floats:
        """The ramps up and down as two rows, by period."""
        return self._by_period(self.ramp_up, self.ramp_down)

    def _by_period(self, first: Floats | float, second: Floats | float) -> Floats:
        rows = np.empty((2, len(self.fixed)))
        rows[0], rows[1] = first, second
        return rows

    @property
    def first_stop(self) -> float:
        """The most initial output from which it may be off in the first period."""
        given = self.initial_shutdown_limit
        return float(np.ravel(self.shutdown_limit)[0]) if given is None else given

    @property
    def owed(self) -> int:
        """For how many periods it must keep its initial state."""
        least = self.min_up if self.initial_periods > 0 else self.min_down
        return least - abs(self.initial_periods) if self.initial_hold is None else self.initial_hold

    @property
    def startup_windows(self) -> list[range]:
        """The periods off that lead to each start-up category but the last."""
        first, *later = (lag for lag, _ in self.startup_costs)
        soonest = self.min_down if self.initial_hold is None else min(first, self.min_down)
        return [range(*ends) for ends in pairwise([soonest, *later])]

    @property
    def most_unordered(self) -> Floats:
        """A bound on its output along its trajectory, by period."""
        if (path := self.trajectory) is None:
            return np.zeros(len(self.fixed))
        return path.outside + max(path.starting, default=0.0) + max(path.stopping, default=0.0)


def corners(cost: Cost | None, low: float, high: float, pieces: int) -> Floats:
    """A curve over a range, as a row of powers and one of $/h; a quadratic one in equal pieces."""
    if isinstance(cost, PiecewiseCost):
        power = [low, *(p for p in cost.power[1:-1] if low < p < high), high]
    else:
        bent = cost is not None and costs.quadratic(cost)[2]
        power = np.linspace(low, high, pieces + 1 if bent else 2).tolist()
    return np.array([power, [costs.evaluate(cost, p) for p in power]])


def padded(curves: list[Floats]) -> Floats:
    """The `corners` of each period as a Unit's `power` and `cost`; a short one repeats its last."""
    most = np.arange(max(curve.shape[1] for curve in curves))
    return np.stack([curve[:, np.minimum(most, curve.shape[1] - 1)] for curve in curves], axis=1)
