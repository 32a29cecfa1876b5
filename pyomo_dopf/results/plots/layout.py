"""Places for the buses of a grid that has no coordinates.

Distances on the page follow distances in the grid: pivot MDS (Brandes and Pich, "Eigensolver
Methods for Progressive Multidimensional Scaling of Large Data") gives a start, and the sparse
stress model (Ortmann, Klimenta and Brandes, "A Sparse Stress Model") refines it. Time and memory
are linear in the number of buses.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Complexes, Floats, Ints, Matrix
from pyomo_dopf.grid.topology import components

_ALL_PAIRS_UP_TO = 320
_PIVOTS = 40
_SWEEPS = 60
_SIBLINGS = 4
_SPREADING_STEPS = 25
_CELLS = 96


def layout(count: int, start: Ints, end: Ints, length: Floats) -> Complexes:
    """Each node's place as x + iy, given the edges and their lengths. The wider way is x."""
    if count < 3:
        return np.arange(count, dtype=complex)
    graph = _connected_graph(count, start, end, length)
    small = count <= _ALL_PAIRS_UP_TO
    pivots, distance = _pivots(graph, count if small else _PIVOTS)
    # Nodes that hang from one bus start on one spot, and would never part.
    jitter = np.random.default_rng(0).normal(scale=0.1, size=(count, 2)) @ [1, 1j]
    places = _scaled_start(distance, pivots) + jitter
    places = _relaxed(places, graph, pivots, distance, _SWEEPS * (3 if small else 1))
    places = places - places.mean()
    places = places * np.exp(-0.5j * np.angle(np.sum(places**2)))
    return places if small else _spread(places)


def _connected_graph(count: int, start: Ints, end: Ints, length: Floats) -> Matrix:
    """The symmetric graph, with each island tied to the rim of the largest by an unseen edge."""
    island = components(count, start, end)
    main = np.bincount(island).argmax()
    others = np.delete(np.unique(island, return_index=True)[1], main)
    if len(others):
        members = np.flatnonzero(island == main)
        inner = _graph(count, start, end, length)[members][:, members]
        rim = members[_pivots(inner, min(len(others) + 1, len(members), _PIVOTS))[0]]
        start, end = np.append(start, np.resize(rim, len(others))), np.append(end, others)
        length = np.append(length, np.full(len(others), 2.0))
    return _graph(count, start, end, length)


def _graph(count: int, start: Ints, end: Ints, length: Floats) -> Matrix:
    low, high = np.minimum(start, end), np.maximum(start, end)
    kept = np.unique(low * count + high, return_index=True)[1]
    kept = kept[low[kept] != high[kept]]
    half = sparse.csr_array((length[kept], (low[kept], high[kept])), shape=(count, count))
    return sparse.csr_array(half + half.T)


def _pivots(graph: Matrix, count: int) -> tuple[Ints, Floats]:
    """Nodes that are far from each other, and each one's distance to all nodes."""
    if count == graph.shape[0]:
        return np.arange(count), csgraph.dijkstra(graph)
    pivots, rows = [], []
    nearest = csgraph.dijkstra(graph, indices=0)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1]) if len(rows) > 1 else rows[0]
    return np.array(pivots), np.array(rows)


def _scaled_start(distance: Floats, pivots: Ints) -> Complexes:
    squares = distance**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(centred @ centred.T)
    axes = vectors[:, [-1, -2]] / np.maximum(values[[-1, -2]], 1e-9 * values[-1]) ** 0.25
    places = centred.T @ axes @ np.array([1, 1j])
    drawn = np.abs(places - places[pivots, None])
    return places * np.sum(drawn * distance) / np.sum(drawn**2)


def _near_pairs(graph: Matrix) -> tuple[Ints, Ints, Floats]:
    """Neighbours, and some of the nodes that share one, each pair both ways, with distances."""
    owner = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    pairs = [(owner, graph.indices, graph.data)]
    for offset in range(1, _SIBLINGS + 1):
        at = np.flatnonzero(owner[offset:] == owner[:-offset])
        one, other = graph.indices[at], graph.indices[at + offset]
        through = graph.data[at] + graph.data[at + offset]
        pairs += [(one, other, through), (other, one, through)]
    node, partner, apart = map(np.concatenate, zip(*pairs, strict=True))
    return node, partner, apart


def _sums(node: Ints, values: Complexes, count: int) -> Complexes:
    return np.bincount(node, values.real, count) + 1j * np.bincount(node, values.imag, count)


def _relaxed(
    places: Complexes, graph: Matrix, pivots: Ints, distance: Floats, sweeps: int
) -> Complexes:
    """Move each node to where its partners would have it, again and again."""
    count = len(places)
    node, partner, apart = _near_pairs(graph)
    # A pivot stands for the nodes nearest to it, but less so for those close by.
    region = np.bincount(distance.argmin(axis=0), minlength=len(pivots))[:, None]
    share = np.clip(region * (distance / distance.max()) ** 2, 1, region)
    weight = np.divide(share, distance**2, out=np.zeros_like(distance), where=distance > 0)
    total = weight.sum(axis=0) + np.bincount(node, apart**-2, count)
    weight, reach = weight.astype(np.float32), (weight * distance).astype(np.float32)
    step = np.zeros(count, dtype=complex)
    for _ in range(sweeps):
        single = places.astype(np.complex64)
        away = single - single[pivots, None]
        move = (away * (reach / (np.abs(away) + 1e-6) - weight)).sum(axis=0)
        near = places[node] - places[partner]
        move = move + _sums(node, near * (apart / (np.abs(near) + 1e-6) - 1) / apart**2, count)
        step = 0.6 * step + 0.9 * move / total
        places = places + step
    return places


def _spread(places: Complexes) -> Complexes:
    """Let nodes flow from crowded spots to empty ones, as in a cartogram."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    for _ in range(_SPREADING_STEPS):
        corner = complex(places.real.min(), places.imag.min())
        cell = max(np.ptp(places.real), np.ptp(places.imag)) / (_CELLS - 9)
        at = np.array([(places - corner).real, (places - corner).imag]) / cell + 4
        crowd = np.histogram2d(at[0], at[1], bins=np.arange(_CELLS + 1) - 0.5)[0]
        density = gaussian_filter(crowd, 2.0) + crowd.mean()
        slope = [map_coordinates(each, at, order=1) for each in np.gradient(np.log(density))]
        places = places - 2.0 * cell * (slope[0] + 1j * slope[1])
    return places
