"""A release whose penalty is the other blocks' own curvature.

ADMM charges every departure from the agreed link values alike. Here a block pays little where the
others can follow it cheaply, and much where they cannot. The curvature is that of the barrier at a
weight large enough to smooth over the kinks of their costs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.algorithms.interior import Ending, Interior, mismatch
from pyomo_dopf.algorithms.monitor import Monitor
from pyomo_dopf.algorithms.structure import Structure
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

# The barrier weight, and the largest penalty, in typical prices.
_SMOOTHING = 0.1
_STIFFEST = 100.0
# A link whose slack gives this many times more than the blocks do is far from binding.
_SLACK = 10.0


def shaped_release(
    structure: Structure,
    monitor: Monitor,
    solver_of: Callable[[Program], CyclingSolver],
    programs: list[Program],
    others: list[Program],
    starts: list[Floats | None],
    price: float,
    stiffness: float,
) -> Ending:
    """Let each agent choose its integers in `programs`, taking the rest to move as in `others`.

    The agents' points become their choices. The ending has the whole cost that they expect.
    """
    agents, comm, links = structure.agents, structure.comm, structure.links
    before = [(agent.x, agent.duals) for agent in agents]
    prices = np.zeros(len(links))
    if structure.duals is not None:
        prices[: len(structure.duals)] = structure.duals
    interior = Interior(structure, others, price, _SMOOTHING)
    responses = interior.responses()
    total, give = comm.sum(np.sum(responses, axis=0)), 1 / interior.links.weight
    binding = give <= _SLACK * total.diagonal()

    def choose(number: int) -> tuple[Solution, float]:
        agent, matrix, block = (
            agents[number],
            sparse.csr_array(structure.matrices[number]),
            interior.blocks[number],
        )
        agent.x, agent.duals = before[number]
        used = np.flatnonzero(binding & (np.diff(matrix.indptr) > 0))
        theirs = (total - responses[number] + np.diag(give))[np.ix_(used, used)]
        axes, gives = _principal_axes(theirs, _groups(matrix[used], agent.matrix[block.long_rows]))
        weight = stiffness * price / np.maximum(gives, 1 / _STIFFEST)
        rows = agent.rows
        solver = solver_of(
            replace(
                programs[number], matrix=agent.matrix, row_lower=rows.lower, row_upper=rows.upper
            )
        )
        solver.add_outputs(axes @ matrix[used])
        centre = solver.centre = solver.outputs @ agent.x
        solver.set_penalty(weight, centre + axes @ prices[used] / weight)
        solver.start = starts[number]
        found = solver.solve(monitor.remaining)
        if found.x is None:
            return found, np.nan
        away = solver.outputs @ found.x - centre
        return found, found.objective + away @ (weight * away / 2 - axes @ prices[used])

    found, costs = zip(*structure.each(choose, range(len(agents))), strict=True)
    for status in comm.gather(each.status for each in found if each.x is None):
        return Ending(status)
    for agent, each in zip(agents, found, strict=True):
        agent.x = each.x
    expected = comm.total(sum(costs))
    rows = comm.total(structure.local_rows) + links.lazy_count
    stop = monitor.record(expected, mismatch(structure), penalty=stiffness, rows=int(rows))
    return Ending(stop or Status.SOLVED, expected)


def _groups(links: Matrix, long_rows: Matrix) -> Ints:
    """A label for each link. Those that share variables, directly or by long rows, share it."""
    rows = sparse.vstack([links, sparse.csr_array(long_rows)], format="csr") != 0
    graph = sparse.block_array([[None, rows], [rows.T, None]])
    return csgraph.connected_components(graph, directed=False)[1][: links.shape[0]]


def _principal_axes(response: Floats, group: Ints) -> tuple[Matrix, Floats]:
    """The eigenvectors, as rows, and eigenvalues of each group's part of a matrix."""
    axes, gives = np.zeros(response.shape), np.zeros(len(group))
    for label in np.unique(group):
        members = np.flatnonzero(group == label)
        square = np.ix_(members, members)
        gives[members], vectors = np.linalg.eigh(np.nan_to_num(response[square]))
        axes[square] = vectors.T
    return sparse.csr_array(axes), gives
