"""One agent's side of a Newton step: how its link values answer a change in the link prices."""

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.interior.kernel import kernel_for
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.structure import LONG_ROW, MANY_LONG_ROWS
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.matrices import stack
from pyomo_dopf.solvers.native.cholesky import Cholesky, add_gram, square
from pyomo_dopf.solvers.native.patches import Patched

# An equality with more entries counts as long, if at most this share of the rows are equalities.
_LONG_EQUALITY, _FEW = 5, 0.2
# The border is dense, so past this many rows the shortest of them stay in the kernel.
_MOST_LONG_ROWS = 5000
# An agent that is in this share of the links works on all, which saves picking them out.
_MOST_LINKS = 0.8


class Block:
    """Eliminates an agent's variables and short rows by a kernel, then its long and lazy rows.

    `columns` and `rows` are its places among this process's. `used` are the links that it is in.
    """

    def __init__(
        self, agent: Agent, columns: slice, movable: Bools, unit: Floats, cost_unit: float
    ) -> None:
        self.agent, self.columns, self._movable, self._unit = agent, columns, movable, unit
        quadratic = agent.program.quadratic
        self.hessian = quadratic / cost_unit if quadratic.nnz else quadratic
        self.rows: Ints = np.zeros(0, dtype=np.int64)
        self._is_in = np.zeros(0, dtype=bool)
        self._short: Ints | None = None

    def take_rows(self, links: Matrix) -> None:
        """Take the agent's rows as they are now, and its columns of all links."""
        agent, held = self.agent, self.agent.rows
        length, bounded = _lengths(agent.matrix), np.isfinite(held.lower) | np.isfinite(held.upper)
        is_long = bounded & joining_rows(agent)
        if (
            not links.shape[0]
            and np.count_nonzero(is_long & (held.family_of < 0)) >= MANY_LONG_ROWS
        ):
            is_long[:] = False
        long = np.flatnonzero(is_long)
        self._long = np.sort(long[np.argsort(-length[long], kind="stable")[:_MOST_LONG_ROWS]])
        bounded[self._long] = False
        short = np.flatnonzero(bounded)
        if self._short is None or not np.array_equal(short, self._short):
            self._short = short
            rows = agent.matrix[short] if len(short) else np.zeros((0, agent.size))
            self._kernel = kernel_for(self.hessian, rows, self._movable, self._unit)
        self._is_in = np.append(self._is_in, _lengths(links[len(self._is_in) :]) > 0)
        used = np.flatnonzero(self._is_in)
        self.used = np.arange(links.shape[0]) if len(used) >= _MOST_LINKS * links.shape[0] else used
        links = links if len(self.used) == links.shape[0] else links[used]
        self._border = self.links = Patched(links)
        if len(long):
            self._border = Patched(stack([agent.matrix[self._long], links]))
        self._kernel.take_border(self._border)

    def factorise(
        self, curvature: Floats, compliance: Floats, total: Floats | None = None
    ) -> Floats:
        """The derivative of its link values by their prices, as a lower triangle.

        Where it can, it adds that to `total`, which is over all links, and returns `total`.
        """
        self._kernel.factorise(curvature, compliance[self._short])
        count = len(self._long)
        in_place = total is not None and not count and len(self.used) == len(total)
        schur = total if total is not None and in_place else square(self._border.shape[0])
        self._kernel.add_schur(schur)
        if not count:
            return schur
        own = schur[:count, :count] + np.diag(compliance[self._long])
        self._own = Cholesky(own)
        self._cross = self._own.forward(schur[count:, :count].T)
        response = np.array(schur[count:, count:], order="F")
        add_gram(response, self._cross.T, -1.0)
        return response

    def propose(self, force: Floats, right: Floats) -> Floats:
        """How its link values would change if the link prices stayed."""
        self._force, self._right, count = force, right[self._short], len(self._long)
        moved = self._border.times(self._kernel.solve(force, self._right)[0])
        if not count:
            return moved
        self._half = self._own.forward(right[self._long] - moved[:count])
        return moved[count:] + self._cross.T @ self._half

    def follow(self, price_change: Floats) -> tuple[Floats, Floats]:
        """The changes of its variables and of its rows' multipliers, given those of the prices."""
        on_border, change = price_change[self.used], np.zeros(len(self.rows))
        if len(self._long):
            change[self._long] = self._own.backward(self._half - self._cross @ on_border)
            on_border = np.concatenate([change[self._long], on_border])
        force = self._force + self._border.weighted(on_border)
        move, change[self._short] = self._kernel.solve(force, self._right)
        return move, change


def joining_rows(agent: Agent) -> Bools:
    """The rows that tie an agent's variables together: its lazy ones, and the long stated ones."""
    rows, length = agent.rows, _lengths(agent.matrix)
    is_lazy, is_equality = rows.family_of >= 0, rows.lower >= rows.upper
    # Without its few balances a block may fall into small parts, which need far fewer solves.
    are_few = np.count_nonzero(is_equality) <= _FEW * np.count_nonzero(~is_lazy)
    is_long = length > np.where(is_equality & are_few, _LONG_EQUALITY, LONG_ROW)
    is_long[agent.spanning_rows] = True
    return is_lazy | is_long


def _lengths(matrix: Matrix) -> Ints:
    return (
        np.diff(matrix.tocsr().indptr) if sparse.issparse(matrix) else np.count_nonzero(matrix, 1)
    )
