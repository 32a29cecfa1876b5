"""Branches of next to no reactance, whose flows no solver can tell from the angles across them.

Such branches join buses into clusters. Each branch of a cluster's spanning tree gets its flow as a
variable, and the cluster's angles follow from one of them and those flows. That is a change of
variables, so the problem stays the same, and no row has a large susceptance in it.
"""

from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.matrices import scaled_rows
from pyomo_dopf.grid.areas.grids import AreaGrid

SHORT = 2e6
"""From this susceptance on, a branch is short. Stored checkpoints have jumpers of 10⁶ as usual."""


def _forest(count: int, ends: Ints, lengths: Floats, first: list[int]) -> tuple[Ints, Ints, Matrix]:
    """A spanning forest of the shortest edges, with its roots among `first` if they can be.

    Returns its edges, each node's root, and P in θ = θ[root] + P (θ_from - θ_to of its edges).
    """
    leader, root = list(range(count)), np.arange(count)

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    tree: list[int] = []
    neighbours: dict[int, list[tuple[int, int, float]]] = {}
    for edge in np.argsort(lengths, kind="stable").tolist():
        start, end = ends[edge].tolist()
        if find(start) != find(end):
            leader[find(start)] = find(end)
            neighbours.setdefault(start, []).append((end, len(tree), -1.0))
            neighbours.setdefault(end, []).append((start, len(tree), 1.0))
            tree.append(edge)
    paths: dict[int, dict[int, float]] = {}
    for top in (*first, *sorted(neighbours)):
        waiting = [] if top in paths else [top]
        paths.setdefault(top, {})
        while waiting:
            for other, column, sign in neighbours.get(node := waiting.pop(), ()):
                if other not in paths:
                    paths[other], root[other] = paths[node] | {column: sign}, top
                    waiting.append(other)
    signs = sparse.dok_array((count, len(tree)))
    for node, path in paths.items():
        for column, sign in path.items():
            signs[node, column] = sign
    return np.array(tree, dtype=np.int64), root, signs.tocsr()


class Clusters:
    """One area's angles as `matrix @ (va, short_flow) + shifted`. `tree` has those branches."""

    def __init__(self, area: AreaGrid, short: float) -> None:
        grid, lines, count = area.grid, area.net.branches, len(area.own)
        self.area, self.is_short = area, np.abs(grid.susceptance) >= short
        rows = np.flatnonzero(self.is_short)
        ends = np.column_stack([lines.from_bus[rows], lines.to_bus[rows]])
        first = area.references.tolist()
        tree, self.root, paths = _forest(count, ends, 1 / np.abs(grid.susceptance[rows]), first)
        self.tree = rows[tree]
        roots = sparse.csr_array((np.ones(count), (np.arange(count), self.root)), (count, count))
        reactances = sparse.diags_array(1 / grid.susceptance[self.tree], shape=(len(tree),) * 2)
        self.matrix = sparse.hstack([roots, paths @ reactances], format="csr")
        self.shifted = paths @ grid.shift[self.tree]

    def restated(self, rows: Matrix) -> Matrix:
        """Rows on the angles, each with one susceptance or a few, as rows on the variables."""
        return rows @ self.matrix if len(self.tree) else rows

    def laplacian(self) -> Matrix:
        """B, on the variables."""
        grid = self.area.grid
        # Branch by branch, so that the large terms cancel before small ones are added to them.
        return (
            grid.incidence.T @ self.restated(grid.flow_matrix) if len(self.tree) else grid.laplacian
        )

    def angles(self, decided: Floats) -> Floats:
        """The angles at these values of the variables, a column a period."""
        return self.matrix @ decided + self.shifted[:, None] if len(self.tree) else decided

    def border_pairs(self) -> Ints:
        """Pairs of buses that span its part of the clusters that reach other areas."""
        own, lines = self.area.own, self.area.net.branches
        ends = np.column_stack([lines.from_bus, lines.to_bus])
        ties = self.is_short & (own[lines.from_bus] != own[lines.to_bus])
        pairs, first = ends[ties & self.area.own_branches].tolist(), dict[int, int]()
        for bus in np.unique(ends[ties]).tolist():
            if own[bus] and first.setdefault(self.root[bus], bus) != bus:
                pairs.append([first[self.root[bus]], bus])
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)


class SharedClusters:
    """The clusters that span areas, as a graph on their border buses. Every method is collective.

    Areas agree on angles far less closely than the angle across a short tie line.
    """

    def __init__(self, held: list[Clusters], comm: Communicator) -> None:
        self.held, self.comm, self._pairs = held, comm, [each.border_pairs() for each in held]
        self._across = [
            c.matrix[p[:, 0]] - c.matrix[p[:, 1]] for c, p in zip(held, self._pairs, strict=True)
        ]
        own = [
            (each.area.label, each.area.net.buses.id[pairs], abs(across).sum(axis=1))
            for each, pairs, across in zip(held, self._pairs, self._across, strict=True)
        ]
        told = comm.about("the ends and reactances of short paths at the border").gather(own)
        ends, self._lengths = (np.concatenate([each[k] for each in told]) for k in (1, 2))
        starts = np.cumsum([0, *(len(each[1]) for each in told)])
        spans = {each[0]: slice(starts[k], starts[k + 1]) for k, each in enumerate(told)}
        self._spans = [spans[each.area.label] for each in held]
        self._ids = np.unique(ends)
        self._ends = np.searchsorted(self._ids, ends)
        self._nodes = [self._own_nodes(each.area) for each in held]
        self._tree, self._root, self._paths = _forest(
            len(self._ids), self._ends, self._lengths, self._beside_references()
        )

    def _own_nodes(self, area: AreaGrid) -> tuple[Ints, Ints]:
        """An area's own buses in the graph: their positions in the area, and in the graph."""
        ids = area.net.buses.id
        buses = np.flatnonzero(area.own & np.isin(ids, self._ids))
        return buses, np.searchsorted(self._ids, ids[buses])

    def _beside_references(self) -> list[int]:
        if not len(self._ids):
            return []
        return self.comm.about("the border buses that are shorted to a reference").gather(
            node
            for each, (buses, nodes) in zip(self.held, self._nodes, strict=True)
            for node in nodes[np.isin(each.root[buses], each.area.references)].tolist()
        )

    def loops(self, decided: list[list[list[Any]]]) -> list[list[Any]]:
        """By period, this process's part of Σ x flow + shift around each loop, as a flow."""
        count = len(self._lengths)
        if not len(closing := np.setdiff1d(np.arange(count), self._tree)):
            return []
        edges, (start, end) = sparse.eye_array(count, format="csr"), self._ends[closing].T
        around = edges[closing] - (self._paths[start] - self._paths[end]) @ edges[self._tree]
        around = scaled_rows(sparse.csr_array(around), 1 / self._lengths[closing])
        parts = []
        for k, (each, pairs) in enumerate(zip(self.held, self._pairs, strict=True)):
            own = around[:, self._spans[k]]
            shifts = (own @ (each.shifted[pairs[:, 0]] - each.shifted[pairs[:, 1]])).tolist()
            rows = [linear_expressions(own @ self._across[k], period) for period in decided[k]]
            parts.append([[a + b for a, b in zip(row, shifts, strict=True)] for row in rows])
        return [
            [quicksum(terms) for terms in zip(*rows, strict=True)]
            for rows in zip(*parts, strict=True)
        ]

    def aligned(self, angles: list[Floats]) -> list[Floats]:
        """The areas' angles, with each part of a cluster turned to fit the flows between them."""
        if not (count := len(self._lengths)):
            return angles
        known = np.zeros((count + len(self._ids), angles[0].shape[1]))
        for va, pairs, span, (buses, nodes) in zip(
            angles, self._pairs, self._spans, self._nodes, strict=True
        ):
            known[span], known[count + nodes] = va[pairs[:, 0]] - va[pairs[:, 1]], va[buses]
        known = self.comm.about("angles at and across short tie lines").sum(known)
        wanted = known[count + self._root] + self._paths @ known[self._tree]
        turned = []
        for each, va, (buses, nodes) in zip(self.held, angles, self._nodes, strict=True):
            turns = np.zeros(va.shape)
            turns[each.root[buses]] = wanted[nodes] - va[buses]
            turned.append(va + turns[each.root])
        return turned
