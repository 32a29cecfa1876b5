"""ADMM with each block penalised by how easily it can move its link values."""

import numpy as np

from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.splitting import Iterate, Residuals, Stop
from pyomo_dopf.base.arrays import Floats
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
        for agent, solver in zip(self.structure.agents, self.solvers, strict=True):
            inside = (agent.x > solver.lower + 1e-7) & (agent.x < solver.upper - 1e-7)
            outputs = dense(solver.outputs)
            reach = (outputs * np.where(inside, 1.0, _AT_A_BOUND)) @ outputs.T
            self._mobility.append(reach + _FLOOR * np.eye(len(outputs)))
        self.set_weight(self.weight)

    def set_weight(self, weight: Floats) -> None:
        super().set_weight(weight)
        if not self._mobility:
            return
        total = np.diag(1.0 * (self.softness == 0) / self.comm.size)
        self._give, self._penalty = [], []
        for mobility, entries in zip(self._mobility, self.entries, strict=True):
            root = np.sqrt(weight[entries])
            self._give.append(mobility / np.outer(root, root))
            inverse = np.linalg.inv(self._give[-1])
            self._penalty.append((inverse + inverse.T) / 2)
            total[np.ix_(self.link_of[entries], self.link_of[entries])] += self._give[-1]
        self._stiffness = np.linalg.inv(self.comm.sum(total))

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

        total = self._by_link(v)[0]
        if not len(total):
            return v
        lower, upper = (np.clip(side - total, -1e30, 1e30) for side in (self.lower, self.upper))
        hessian = (self._stiffness + self._stiffness.T) / np.trace(self._stiffness)
        sense = np.where(lower >= upper, 5, 0).astype(np.int32)
        none = np.zeros((0, len(total)))
        move, _, flag, _ = daqp.solve(
            hessian, 0 * total, none, upper, lower, sense, primal_tol=1e-10
        )
        if flag < 0:
            raise Stop(Status.FAILED, f"the projection on the links failed (DAQP flag {flag})")
        return v + self._times(self._give, (self._stiffness @ move)[self.link_of])

    def revise(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        prices, known = self.prices(iterate), len(iterate.s)
        s = super().revise(iterate, residuals)
        if s is None:
            if residuals.converged or iterate.number - self._refreshed < self._interval:
                return None
            # Ever longer intervals, so that the metric settles.
            self._refreshed, self._interval = iterate.number, 1.1 * self._interval
            s = iterate.z
        self._refresh()
        agreed = np.append(iterate.z, s[known:])
        return agreed + self._times(self._give, np.pad(prices, (0, len(s) - known)))
