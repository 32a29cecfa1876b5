"""Islands, references and incidence."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Bools, Ints, Matrix
from pyomo_dopf.grid.network import REFERENCE, Network


def components(count: int, first: Ints, second: Ints) -> Ints:
    """The connected component, from 0, of each of `count` nodes joined pairwise."""
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def islands(net: Network, joining: Bools | None = None) -> Ints:
    """Each bus's island, from 0, under the branches in service (or those marked `joining`)."""
    joins = net.live["branches"] if joining is None else joining
    return components(len(net.buses), net.branches.from_bus[joins], net.branches.to_bus[joins])


def first_of_each(group: Ints, preference: Ints) -> Ints:
    """The position of the first member with the highest preference in each group."""
    order = np.lexsort((-preference, group))
    return order[np.unique(group[order], return_index=True)[1]]


def reference_preference(net: Network) -> Ints:
    """How fit each bus is to be a reference: 2 if the case says so, 1 with a generator."""
    preference = np.zeros(len(net.buses), dtype=np.int64)
    preference[net.generators.bus[net.live["generators"]]] = 1
    preference[net.buses.kind == REFERENCE] = 2
    return preference


def references(net: Network, island: Ints) -> Ints:
    """One reference bus an island: the case's first, else one with a generator, else any."""
    return first_of_each(island, reference_preference(net))


def incidence(net: Network) -> Matrix:
    """The sparse branch-bus matrix, with 1 at each from bus and -1 at each to bus."""
    count = len(net.branches)
    ends = np.concatenate([net.branches.from_bus, net.branches.to_bus])
    return sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)),
        shape=(count, len(net.buses)),
    )


def adjacency(net: Network) -> Matrix:
    """The symmetric sparse matrix that counts the branches in service between two buses."""
    ends = abs(incidence(net))[net.live["branches"]]
    shared = ends.T @ ends
    counts = sparse.csr_array(shared - sparse.diags_array(shared.diagonal()))
    counts.eliminate_zeros()
    return counts


def interface_weights(net: Network) -> Matrix:
    """The sparse interface-branch matrix of weights. Members not in `net` carry nothing."""
    row_of = (
        {int(branch): row for row, branch in enumerate(net.branches.id)}
        if len(net.interfaces)
        else {}
    )
    weights = sparse.lil_array((len(net.interfaces), len(net.branches)))
    for interface, members in enumerate(net.interfaces.members):
        for branch, weight in members:
            if branch in row_of:
                weights[interface, row_of[branch]] += weight
    return weights.tocsr()
