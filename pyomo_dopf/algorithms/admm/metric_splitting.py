"""ADMM with each block penalised by how easily it can move its link values."""

import numpy as np

from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.splitting import Iterate
from pyomo_dopf.algorithms.run.coordinator import Residuals, Stop
from pyomo_dopf.base.arrays import Floats, excess
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.base.status import Status

_ITERATIONS_BETWEEN_REFRESHES = 10
_AT_A_BOUND = 1e-3
_FLOOR = 1e-3


class MetricSplitting(BlockSplitting):
    """Penalises block j in the metric `M_j⁻¹`, with `M_j = C_j D_j C_jᵀ + 10⁻³ I`.

    `C_j` takes its variables to its link values. `D_j` is 1 for a variable between its bounds
    and 10⁻³ at one. The projection is in the same metric, so it is a small QP on the links.
    """

    _mobility: list[Floats]
    _refreshed = 0
    _interval = float(_ITERATIONS_BETWEEN_REFRESHES)

    def _take_links(self) -> Floats:
        self._mobility = []
        values = super()._take_links()
        self._refresh()
        return values

    def _refresh(self) -> None:
        self._mobility = []
        for number, (agent, solver) in enumerate(
            zip(self.structure.agents, self.solvers, strict=True)
        ):
            unit = 1.0 if self.options.price else self.units.columns[number]
            inside = excess(agent.x, solver.lower, solver.upper) < -1e-7 * unit
            outputs = (
                dense(solver.outputs) * unit / self.unit[self.link_of[self.entries[number]], None]
            )
            reach = (outputs * np.where(inside, 1.0, _AT_A_BOUND)) @ outputs.T
            self._mobility.append(reach + _FLOOR * np.eye(len(outputs)))
        self.set_weight(self.weight)

    def set_weight(self, weight: Floats) -> None:
        super().set_weight(weight)
        if not self._mobility:
            return
        total = np.diag((self.softness == 0) * self.unit**2 / (self.rho * self.comm.size))
        self._compliance, self._penalty = [], []
        for mobility, entries in zip(self._mobility, self.entries, strict=True):
            root = np.sqrt(weight[entries])
            self._compliance.append(mobility / np.outer(root, root))
            inverse = np.linalg.inv(self._compliance[-1])
            self._penalty.append((inverse + inverse.T) / 2)
            total[np.ix_(self.link_of[entries], self.link_of[entries])] += self._compliance[-1]
        self._stiffness = np.linalg.inv(
            self.comm.about("how easily the links' terms move, a matrix").sum(total)
        )

    def penalty_of(self, number: int) -> Floats:
        return self._penalty[number]

    def _times(self, matrices: list[Floats], values: Floats) -> Floats:
        result = np.zeros(len(values))
        for matrix, entries in zip(matrices, self.entries, strict=True):
            result[entries] = matrix @ values[entries]
        return result

    def prices(self, iterate: Iterate) -> Floats:
        return self._times(self._penalty, iterate.s - iterate.x)

    def project(self, v: Floats) -> Floats:
        import daqp

        total = self.by_link(v)[0]
        if not len(total):
            return v
        # In each link's own unit, so that one tolerance suits all.
        unit = self.unit
        lower, upper = (
            np.clip((side - total) / unit, -1e30, 1e30) for side in (self.lower, self.upper)
        )
        empty = self.softness == 0
        lower[empty] = upper[empty] = 0.0
        hessian = self._stiffness * np.outer(unit, unit)
        hessian = (hessian + hessian.T) / np.trace(hessian)
        sense = np.where(lower >= upper, 5, 0).astype(np.int32)
        none = np.zeros((0, len(total)))
        move, _, flag, _ = daqp.solve(
            hessian, 0 * total, none, upper, lower, sense, primal_tol=1e-10
        )
        if flag < 0:
            raise Stop(Status.FAILED, f"the projection on the links failed (DAQP flag {flag})")
        return v + self._times(self._compliance, (self._stiffness @ (move * unit))[self.link_of])

    def extended(self, iterate: Iterate) -> Floats:
        prices = self.prices(iterate)
        return self._refreshed_state(np.append(iterate.z, self._take_links()), prices)

    def revise(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        if iterate.number - self._refreshed < self._interval:
            return None
        # Ever longer intervals, so that the metric settles.
        self._refreshed, self._interval = iterate.number, 1.1 * self._interval
        return self._refreshed_state(iterate.z, self.prices(iterate))

    def _refreshed_state(self, agreed: Floats, prices: Floats) -> Floats:
        self._refresh()
        return agreed + self._times(
            self._compliance, np.pad(prices, (0, len(agreed) - len(prices)))
        )
