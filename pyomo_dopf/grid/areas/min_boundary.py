"""Zones of lines that meet at the fewest buses.

This is the appendix of Xavier, Qiu and Dey, "Decomposable Formulation of Transmission Constraints
for Decentralized Power Systems Optimization". Their MILP has a relaxation of value 0, so branching
alone finds little on a real grid. Here it is solved in a band around the best cut so far, starting
from METIS, and the band widens until it gains nothing.
"""

import time

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network

IMBALANCE = 0.1
"""The paper's η: how far a side's share of the lines may be from its due."""

TIME_LIMIT = 10.0

_METIS_STARTS = 8
_BANDS = (2, 4, 6)
_NODES = 50


def min_boundary_areas(net: Network, count: int, time_limit: float = TIME_LIMIT) -> Ints:
    """An area from 0 for each bus, such that few buses cover all the lines between areas.

    Areas hold about as many lines each. At `time_limit` seconds the best cut so far is kept.
    """
    buses = len(net.buses)
    if not 1 <= count <= buses:
        raise InputError(f"cannot make {count} areas of {buses} buses")
    live = net.live["branches"]
    ends = np.column_stack([net.branches.from_bus[live], net.branches.to_bus[live]])
    zone = _split(ends, count, time.monotonic() + time_limit)
    # A boundary bus goes with most of its lines.
    votes = np.zeros((buses, count))
    np.add.at(votes, (ends.ravel(), np.repeat(zone, 2)), 1)
    area = votes.argmax(axis=1)
    for empty in np.setdiff1d(np.arange(count), area):
        spare = np.flatnonzero(np.bincount(area, minlength=count)[area] > 1)
        area[spare[votes[spare, empty].argmax()]] = empty
    return area


def line_zones(net: Network, area: Ints) -> Ints:
    """The zone of each branch, given each bus's, that leaves the fewest boundary buses.

    A tie line goes to the zone of one end, which makes the other end a boundary bus, so the
    boundary is a smallest vertex cover of the tie lines.
    """
    start, end = net.branches.from_bus, net.branches.to_bus
    ties = np.flatnonzero(area[start] != area[end])
    if not len(ties):
        return area[start]
    buses, ends = np.unique(np.column_stack([start[ties], end[ties]]), return_inverse=True)
    ones = np.ones(len(buses))
    covered = _incidence(ends.reshape(-1, 2), len(buses))
    chosen = _minimise(ones, covered, np.ones(len(ties)), np.full(len(ties), 2.0), 0 * ones, ones)
    boundary = np.isin(np.arange(len(area)), buses[chosen])
    return np.where(boundary[start], area[end], area[start])


def _split(ends: Ints, count: int, deadline: float) -> Ints:
    """A zone for each line, by recursive bisection."""
    zone = np.zeros(len(ends), dtype=np.int64)
    if count == 1 or len(ends) < 2:
        return zone
    first = count // 2
    now = time.monotonic()
    renumbered = np.unique(ends, return_inverse=True)[1].reshape(-1, 2)
    side = _bisect(renumbered, first / count, now + (deadline - now) / np.ceil(np.log2(count)))
    now = time.monotonic()
    zone[side] = _split(ends[side], first, now + (deadline - now) * first / count)
    zone[~side] = first + _split(ends[~side], count - first, deadline)
    return zone


def _bisect(ends: Ints, share: float, deadline: float) -> Bools:
    """The lines of the first side, about `share` of them."""
    incidence = _incidence(ends, int(ends.max()) + 1)
    graph = sparse.csr_array(incidence.T @ incidence)
    lines = len(ends)
    fewest = max(1, int(np.floor(lines * (share - IMBALANCE) + 0.5)))
    most = min(lines - 1, max(fewest, int(np.floor(lines * (share + IMBALANCE) + 0.5))))

    def score(side: Bools) -> tuple[int, int]:
        outside = max(fewest - side.sum(), side.sum() - most, 0)
        return int(outside), int(_boundary(incidence, side).sum())

    starts = [_metis_side(graph, ends, share, seed) for seed in range(_METIS_STARTS)]
    best = min(starts, key=score)
    for width in _BANDS:
        while (left := deadline - time.monotonic()) > 0:
            boundary = np.flatnonzero(_boundary(incidence, best))
            free = np.ones(lines, dtype=bool)
            if len(boundary) and not score(best)[0]:
                hops = csgraph.dijkstra(graph, unweighted=True, indices=boundary, min_only=True)
                free = hops[ends].min(axis=1) < width
            side = _refine(ends, incidence, best, free, (fewest, most), left)
            if score(side) >= score(best):
                break
            best = side
    return best


def _metis_side(graph: Matrix, ends: Ints, share: float, seed: int) -> Bools:
    import pymetis

    degree = graph.diagonal().astype(int)
    links = sparse.csr_array(graph - sparse.diags_array(graph.diagonal()))
    links.eliminate_zeros()
    parts = pymetis.part_graph(
        2,
        adjacency=pymetis.CSRAdjacency(links.indptr, links.indices),
        vweights=degree,
        tpwgts=[share, 1 - share],
        options=pymetis.Options(seed=seed + 1, ufactor=int(1500 * IMBALANCE)),
    )[1]
    return np.asarray(parts)[ends[:, 0]] == 0


def _refine(
    ends: Ints, incidence: Matrix, side: Bools, free: Bools, size: tuple[int, int], seconds: float
) -> Bools:
    """The paper's (13) over the free lines.

    Its rows for each pair of lines at a bus become `low[b] <= y[l] <= high[b]`, which are as tight
    and linear in number; a bus is on the boundary when `high[b] - low[b]` is 1.
    """
    lines, buses = incidence.shape
    line = sparse.vstack([sparse.eye_array(lines)] * 2)
    bus = sparse.eye_array(buses, format="csr")[ends.T.ravel()]
    matrix = sparse.block_array(
        [[line, -bus, None], [-line, None, bus], [np.ones((1, lines)), None, None]]
    )
    lower, upper = np.zeros(4 * lines + 1), np.ones(4 * lines + 1)
    lower[-1], upper[-1] = size
    start = np.concatenate([side, incidence.T @ ~side == 0, incidence.T @ side > 0]).astype(float)
    movable = np.concatenate([free, np.ones(2 * buses, dtype=bool)])
    cost = np.concatenate([np.zeros(lines), -np.ones(buses), np.ones(buses)])
    bounds = np.where(movable, 0.0, start), np.where(movable, 1.0, start)
    return _minimise(cost, matrix, lower, upper, *bounds, start=start, seconds=seconds)[:lines]


def _minimise(
    cost: Floats,
    matrix: Matrix,
    row_lower: Floats,
    row_upper: Floats,
    lower: Floats,
    upper: Floats,
    start: Floats | None = None,
    seconds: float = np.inf,
) -> Bools:
    """The best point that HiGHS finds for a binary program, or else the start (all ones)."""
    import highspy

    size = len(cost)
    columns, rows = np.arange(size, dtype=np.int32), sparse.csr_array(matrix)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", float(seconds))
    solver.setOptionValue("mip_max_nodes", _NODES)
    for costly in ("mip_allow_restart", "mip_heuristic_run_rins", "mip_heuristic_run_rens"):
        solver.setOptionValue(costly, False)
    solver.setOptionValue("mip_pscost_minreliable", 0)
    solver.addVars(size, lower, upper)
    solver.changeColsCost(size, columns, cost)
    solver.changeColsIntegrality(size, columns, np.ones(size, dtype=np.uint8))
    solver.addRows(
        len(row_lower), row_lower, row_upper, rows.nnz, rows.indptr, rows.indices, rows.data
    )
    start = np.ones(size) if start is None else start
    solver.setSolution(size, columns, start)
    solver.run()
    found = solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return (np.array(solver.getSolution().col_value) if found else start) > 0.5


def _incidence(ends: Ints, buses: int) -> Matrix:
    rows = np.repeat(np.arange(len(ends)), 2)
    return sparse.csr_array((np.ones(ends.size), (rows, ends.ravel())), shape=(len(ends), buses))


def _boundary(incidence: Matrix, side: Bools) -> Bools:
    return (incidence.T @ side > 0) & (incidence.T @ ~side > 0)
