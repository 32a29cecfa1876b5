"""Contiguous areas of about equal size, by METIS."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Ints, Matrix
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.network import Network

# METIS leaves parts empty, and says so on standard output, when they would be this small.
_FEWEST_BUSES_AN_AREA = 4


def metis_areas(net: Network, count: int) -> Ints:
    """An area from 0 for each bus. None is empty, and each is connected if the grid is."""
    graph = _connected(topology.adjacency(net))
    area = np.zeros(len(net.buses), dtype=np.int64)
    if 1 < count <= len(area) / _FEWEST_BUSES_AN_AREA:
        import pymetis

        options = pymetis.Options(contig=True, seed=0)
        adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
        parts = pymetis.part_graph(count, adjacency, options=options, recursive=False)
        area[:] = parts.vertex_part
        area = contiguous(graph, area)
    for empty in np.setdiff1d(np.arange(count), area):
        largest = np.flatnonzero(area == np.bincount(area).argmax())
        area[largest[_half(graph[largest][:, largest])]] = empty
    return area


def contiguous(graph: Matrix, area: Ints) -> Ints:
    """The areas of a connected graph, each in one piece; METIS only tries for that.

    An area keeps its largest piece. Each other joins the kept piece that it has most edges to.
    """
    area, edges = area.copy(), sparse.coo_array(graph)
    start, end = edges.coords
    while True:
        inside = area[start] == area[end]
        piece = topology.components(len(area), start[inside], end[inside])
        kept = np.isin(piece, piece[topology.first_of_each(area, np.bincount(piece)[piece])])
        border = np.flatnonzero(~kept[start] & kept[end])
        if not len(border):
            return area
        stray = piece[start[border[0]]]
        area[piece == stray] = np.bincount(
            area[end[border[piece[start[border]] == stray]]]
        ).argmax()


def _connected(graph: Matrix) -> Matrix:
    """The graph with its islands chained, since METIS finds contiguous parts only in one piece."""
    firsts = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    chain = sparse.csr_array((np.ones(len(firsts) - 1), (firsts[:-1], firsts[1:])), graph.shape)
    return sparse.csr_array(graph + chain + chain.T)


def _half(graph: Matrix) -> Ints:
    """The branch of a spanning tree that is nearest half the nodes: both sides stay connected."""
    order, parent = csgraph.breadth_first_order(_connected(graph), 0, directed=False)
    size = np.ones(len(order))
    for node in order[:0:-1]:
        size[parent[node]] += size[node]
    inside = np.zeros(len(order), dtype=bool)
    inside[1 + np.abs(size[1:] - len(order) / 2).argmin()] = True
    for node in order[1:]:
        inside[node] |= inside[parent[node]]
    return np.flatnonzero(inside)
