"""Component ADMM as a Splitting: buses are its prox, and components its projection.

In that order the driver's iteration is the paper's: its state is the paper's x + λ / ρ, and its
prices are λ. So the driver's `x` is the paper's z, the buses' links, and its `z` the paper's x.
The names in this package are the paper's.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dopf.algorithms.admm.splitting import Iterate, Splitting
from pyomo_dopf.algorithms.run.coordinator import Residuals, Stop
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status
from pyomo_dopf.methods.component.batch import Batch
from pyomo_dopf.methods.component.node_kernels import measure
from pyomo_dopf.methods.infeasibility import ADVICE

if TYPE_CHECKING:
    from pyomo_dopf.methods.component.fallback import Fallback

PAPER_TOL = 1e-4
"""The paper stops when the mismatch of all links has this length."""

# As shares of `tol` times the cost: what the mismatch may be worth, and the prices' errors.
_GAP_SHARE = 0.02
_UNSETTLED_SHARE = 0.1
# How far a voltage or an angle may still be from its best, were its price wrong.
_VOLTAGE_REACH = 0.1
_ITERATIONS_BETWEEN_CHECKS = 5
_SETTLED_LAG = 3.0
_DIVERGED = 1e9
"""A price of this many typical prices means divergence."""


@dataclass(frozen=True, eq=False)
class Start:
    """The first value, price and penalty of every link."""

    values: Floats
    prices: Floats
    weight: Floats


class ComponentSplitting(Splitting):
    """Stops at a point that meets the AC equations and has nothing left to gain.

    Both stages are optimal for their own prices, which differ by penalty * mismatch. That
    difference, over the distance that each link might still move, bounds what is left to gain. It
    stays large while a feasible run is creeping. With `paper`, the paper's test stands in for that.

    Attributes:
        last: The latest iterate.
        x: The components' latest links.
        paper_iterations: The first iteration that passed the paper's test, if one did.
    """

    def __init__(
        self,
        batch: Batch,
        first: Start,
        price: float,
        tol: float,
        paper: bool = False,
        fallback: "Fallback | None" = None,
    ) -> None:
        self.batch, self.comm, self.first, self.fallback = batch, batch.comm, first, fallback
        self.price, self.tol, self.paper = price, tol, paper
        demand = np.abs(batch.parts.net.buses.pd)
        self._reach = np.where(batch.is_power, demand.mean(), _VOLTAGE_REACH)
        # A cost near zero is no measure: this one is.
        self._least_cost = 0.01 * price * max(demand.sum(), 1.0)
        self._cost, self._checked = 0.0, -_ITERATIONS_BETWEEN_CHECKS
        self.x = np.zeros(0)
        self.last: Iterate | None = None
        self.paper_iterations: int | None = None

    def start(self, state: State | None) -> Floats:
        if state:
            self.batch.memory = state["lines"].copy()
            self.set_weight(state["weight"])
            self.x, self.paper_iterations = state["x"], int(state["passed"]) or None
            return state["s"]
        first, ids = self.first, self.batch.link_ids
        self.set_weight(first.weight[ids])
        scaled = first.prices[ids] / self.weight
        return self.project(first.values[ids] - scaled) + scaled

    def state(self, s: Floats) -> State:
        kept = {"s": s, "x": self.x, "weight": self.weight, "lines": self.batch.memory}
        return kept | {"passed": np.array(self.paper_iterations or 0)}

    def set_weight(self, weight: Floats) -> None:
        self.weight = weight
        self.batch.set_weight(weight)
        logs, count = self.comm.about("the mean penalty").sum(
            np.array([np.log(weight).sum(), len(weight)])
        )
        self._typical = float(np.exp(logs / max(count, 1)))

    def prox(self, s: Floats) -> Floats:
        """The buses' step."""
        z, self._cost = self.batch.solve_nodes(s), 0.0
        if self.fallback is not None:
            self._cost += self.fallback.solve_nodes(s, z)
        return z

    def project(self, v: Floats) -> Floats:
        """The components' step."""
        x, cost = self.batch.solve_components(v)
        self._cost += cost + (
            0.0 if self.fallback is None else self.fallback.solve_components(v, x)
        )
        self._earlier, self.x = self.x, x
        return x

    def assess(self, iterate: Iterate) -> Residuals:
        self.last, x, z = iterate, iterate.z, iterate.x
        figures = measure(iterate.s, x, z, self.weight, self._reach, self.batch.is_power)
        cost, priced, unsettled = (
            self.comm.about("cost and residuals").sum(np.array([self._cost, *figures[2:]])).tolist()
        )
        worst, dearest = (
            self.comm.about("the largest mismatch and price").max(np.array(figures[:2])).tolist()
        )
        if not (abs(cost + unsettled) < np.inf and dearest < _DIVERGED * self.price):
            raise Stop(Status.FAILED, f"the iterates diverged, worst at {self.worst()}; {ADVICE}")
        if self.paper and self.paper_iterations is None:
            mismatch = self._earlier - z
            if (
                self.comm.about("the squared mismatch").total(float(mismatch @ mismatch))
                < PAPER_TOL**2
            ):
                self.paper_iterations = iterate.number
        size = max(abs(cost), self._least_cost)
        settled = unsettled <= _UNSETTLED_SHARE * self.tol * size
        converged = False
        if (
            (self.paper_iterations if self.paper else settled)
            and abs(priced) <= _GAP_SHARE * self.tol * size
            and iterate.number >= self._checked + _ITERATIONS_BETWEEN_CHECKS
        ):
            self._checked = iterate.number
            converged = self.batch.violation(x, z) <= self.tol
        # Once little is left to gain, higher penalties close the last mismatches sooner.
        lag = _SETTLED_LAG if settled else 1.0
        return Residuals(cost, worst, unsettled / size, converged, lag, self._typical)

    def worst(self) -> str:
        """The component whose mismatch is worth most at the latest prices."""
        assert self.last is not None
        last, found = self.last, []
        if len(last.x):
            with np.errstate(all="ignore"):
                sizes = np.nan_to_num(np.abs(last.prices * last.step), nan=np.inf)
            found = [(sizes.max(), int(self.batch.link_ids[sizes.argmax()]))]
        return self.batch.parts.label(max(self.comm.about("the worst link").gather(found))[1])
