"""Shor's semidefinite relaxation of any quadratic program, in a persistent Clarabel solver.

Each product of two variables becomes an entry of a positive semidefinite matrix. Variables that
no chain of products joins get separate matrices, which changes nothing but the time. Linear
equalities within a matrix are solved for, so the matrix has the order of the space that its
variables span.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.clarabel import STATUS
from pyomo_dopf.solvers.qcqp import ONE, Qcqp

_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Relaxation:
    """One solve. `objective`, penalty included, is a lower bound on the program's own.

    `x` has the variables' first moments. For y the outputs and then 1, `moments` stands for
    `y yᵀ`; if it has rank one, the relaxation is exact in them.
    """

    status: Status
    objective: float
    x: Floats
    moments: Floats


class ShorSolver:
    """Minimises the cost plus `weight / 2 * |outputs @ x - target|²` over the relaxation.

    `outputs` acts on the program's first variables. The matrices are stated about `centre`, and
    the answer is the more accurate the nearer it lies.
    """

    def __init__(self, program: Qcqp, outputs: Floats, centre: Floats) -> None:
        self.program = program
        size, shared = program.size, outputs.shape[1]
        self._outputs = np.pad(outputs, ((0, 0), (0, size - shared)))
        forms = np.array([program.form(row) for row in np.eye(len(program.sources))])
        equations = [r for r in range(1, program.equalities + 1) if not forms[r, :-1, :-1].any()]
        groups, solved = _groups(program, shared, forms, equations)
        self._basis, self.orders = _basis(groups, forms[solved], self._outputs, centre)

        # The unknowns are the entries (i, j) of [u; 1] [u; 1]ᵀ, where x = basis @ [u; 1].
        entries = _entries(self.orders)
        in_cones = np.flatnonzero((entries != ONE).any(axis=1))
        free = np.arange(sum(self.orders) - len(self.orders), self._basis.shape[1] - 1)
        self._i = np.concatenate([entries[in_cones, 0], free])
        self._j = np.concatenate([entries[in_cones, 1], np.full(len(free), ONE)])
        rows = self._linear(self._basis.T @ forms @ self._basis)
        self._cost = rows[0]
        kept = np.setdiff1d(np.arange(1, len(rows)), solved)
        rows = (
            rows[kept] / np.maximum(np.abs(rows[kept, :-1]).max(axis=1, initial=0), 1e-6)[:, None]
        )
        rows[np.abs(rows) < _NOISE] = 0.0

        scale = np.where(entries[:, 0] == entries[:, 1], 1.0, np.sqrt(2))[in_cones]
        places = in_cones, np.arange(len(in_cones))
        conic = sparse.csr_array((-scale, places), shape=(len(entries), len(self._i)))
        equalities = program.equalities - len(solved)
        self._solver: Any = clarabel.DefaultSolver(
            sparse.csc_matrix((len(self._i),) * 2),
            self._cost[:-1],
            sparse.csc_matrix(sparse.vstack([sparse.csr_array(rows[:, :-1]), conic])),
            np.concatenate([-rows[:, -1], (entries == ONE).all(axis=1)]),
            [
                clarabel.ZeroConeT(equalities),
                clarabel.NonnegativeConeT(len(kept) - equalities),
                *map(clarabel.PSDTriangleConeT, self.orders),
            ],
            _settings(),
        )

    def _linear(self, forms: Floats) -> Floats:
        """Quadratic forms in [u; 1] as coefficients on the unknowns, and then a constant."""
        slopes = forms[..., self._i, self._j] * np.where(self._i == self._j, 1.0, 2.0)
        return np.concatenate([slopes, forms[..., ONE, ONE:]], axis=-1)

    def solve(self, target: Floats, weight: float = 1.0) -> Relaxation:
        """Solve for a penalty. Only the objective's coefficients change between solves."""
        distance = np.column_stack([self._outputs, -target]) @ self._basis
        cost = self._cost / weight + self._linear(distance.T @ distance / 2)
        self._solver.update(q=cost[:-1])
        found = self._solver.solve()
        lifted = np.zeros((self._basis.shape[1],) * 2)
        lifted[self._i, self._j] = lifted[self._j, self._i] = found.x
        lifted[ONE, ONE] = 1.0
        seen = linalg.block_diag(self._outputs, 1.0) @ self._basis
        return Relaxation(
            STATUS.get(str(found.status), Status.FAILED),
            # If it is only almost solved, the primal value may lie above the optimum.
            weight * (min(found.obj_val, found.obj_val_dual) + cost[-1]),
            (self._basis @ lifted[ONE])[:-1],
            seen @ lifted @ seen.T,
        )


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # Either of these would forbid updates.
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    return settings


def _groups(
    program: Qcqp, shared: int, forms: Floats, equations: list[int]
) -> tuple[list[Ints], list[int]]:
    """The variables of each matrix, and the linear equalities that hold such variables only."""
    joined = np.abs(forms[:, :-1, :-1]).sum(axis=0) > 0
    joined[:shared, :shared] = True
    lifted = joined.sum(axis=0) > 0
    solved = []
    for row in equations:
        used = np.flatnonzero(forms[row, ONE, :-1])
        if len(used) and lifted[used].all():
            joined[np.ix_(used, used)] = True
            solved.append(row)
    label = connected_components(joined, directed=False)[1]
    groups = [np.flatnonzero(label == each) for each in np.unique(label[lifted])]
    # Equalities that contradict each other must reach the solver, which will say so.
    slopes, constants = 2 * forms[solved, ONE, :-1], forms[solved, ONE, ONE]
    point = np.linalg.lstsq(slopes, -constants)[0] if solved else np.zeros(program.size)
    return groups, solved if np.allclose(slopes @ point, -constants) else []


def _basis(
    groups: list[Ints], equations: Floats, outputs: Floats, centre: Floats
) -> tuple[Floats, list[int]]:
    """The map from [u; 1] onto the [x; 1] that meet the equations, and the matrices' orders."""
    slopes, constants = 2 * equations[:, ONE, :-1], equations[:, ONE, ONE]
    each, spans = np.eye(len(centre)), []
    if len(equations):
        centre = centre - np.linalg.lstsq(slopes, slopes @ centre + constants)[0]
    for group in groups:
        span = each[:, group]
        if (slopes @ span).any():
            span = span @ linalg.null_space(slopes @ span)
        if (outputs @ span).any():
            # In units of the outputs the penalty is a sphere, however ill-scaled the variables.
            sizes, axes = np.linalg.eigh(span.T @ outputs.T @ outputs @ span)
            span = span @ axes / np.sqrt(np.where(sizes > _NOISE * sizes[-1], sizes, 1.0))
        spans.append(span)
    linear = np.setdiff1d(np.arange(len(centre)), [k for group in groups for k in group])
    basis = np.column_stack([*spans, each[:, linear], centre])
    orders = [span.shape[1] + 1 for span in spans if span.shape[1]]
    return np.vstack([basis, np.eye(basis.shape[1])[ONE]]), orders


def _entries(orders: list[int]) -> Ints:
    """The cones' entries in Clarabel's order, the upper triangle by columns, with 1 last."""
    entries, first = [], 0
    for order in orders:
        members = [*range(first, first + order - 1), ONE]
        entries += [(i, j) for column, j in enumerate(members) for i in members[: column + 1]]
        first += order - 1
    return np.array(entries, dtype=np.int64).reshape(-1, 2)
