"""Areas by spectral clustering of the admittance graph.

The affinity of two buses is the size of the admittance between them. The embedding is the
normalised one of Ng, Jordan and Weiss, and k-means groups the buses in it.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.ac.admittance import series_admittance
from pyomo_dopf.grid.network import Network

_DENSE_BUSES = 500
_TRIALS = 10
_MOST_SWEEPS = 100


def spectral_areas(net: Network, count: int) -> Ints:
    """An area from 0 for each bus. None is empty; an area need not be connected."""
    if count == 1:
        return np.zeros(len(net.buses), dtype=np.int64)
    random = np.random.default_rng(0)
    points = _embedding(net, count, random)
    _, area = min((_k_means(points, count, random) for _ in range(_TRIALS)), key=lambda t: t[0])
    first_bus = np.unique(area, return_index=True)[1]
    return np.argsort(np.argsort(first_bus))[area]


def _embedding(net: Network, count: int, random: np.random.Generator) -> Floats:
    """Each bus's entries in the normalised Laplacian's lowest eigenvectors, at unit length."""
    size, lines = len(net.buses), net.branches
    entries = np.abs(series_admittance(lines)), (lines.from_bus, lines.to_bus)
    affinity = sparse.csr_array(entries, shape=(size, size))
    affinity = affinity + affinity.T
    degree = affinity.sum(axis=1)
    scale = sparse.diags_array(1 / np.sqrt(np.where(degree > 0, degree, 1.0)))
    laplacian = scale @ (sparse.diags_array(degree) - affinity) @ scale
    if size <= max(_DENSE_BUSES, 4 * count):
        vectors = linalg.eigh(laplacian.toarray(), subset_by_index=(0, count - 1))[1]
    else:
        vectors = eigsh(sparse.csc_array(laplacian), count, sigma=-1e-8, v0=random.random(size))[1]
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _k_means(points: Floats, count: int, random: np.random.Generator) -> tuple[float, Ints]:
    """The spread and the groups of one run from k-means++ seeds.

    SciPy's k-means may leave a group empty; here an empty one takes the worst-placed point.
    """
    seeds, nearest = [], np.full(len(points), 4.0)
    for _ in range(count):
        seeds.append(random.choice(len(points), p=nearest / nearest.sum()))
        nearest = np.minimum(nearest, ((points - points[seeds[-1]]) ** 2).sum(axis=1) + 1e-30)
    centres, group, rows = points[seeds], np.full(len(points), -1), np.arange(len(points))
    for _ in range(_MOST_SWEEPS):
        distance = 1 - 2 * points @ centres.T + (centres**2).sum(axis=1)
        previous, group = group, distance.argmin(axis=1)
        for empty in np.setdiff1d(np.arange(count), group):
            can_leave = np.bincount(group)[group] > 1
            group[np.where(can_leave, distance[rows, group], -np.inf).argmax()] = empty
        if np.array_equal(group, previous):
            break
        centres = np.array([points[group == k].mean(axis=0) for k in range(count)])
    return float(distance[rows, group].sum()), group
