"""How the agents' terms of each link are added up: among all processes, or among neighbours."""

from collections.abc import Callable

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints, largest, power_of_two
from pyomo_dopf.base.communication import Communicator


class LinkSums:
    """Every process holds every link, and hears every sum. All methods are collective.

    The last axis of an array is the links'. A `meaning` is for the audit.
    """

    def __init__(self, comm: Communicator) -> None:
        self.comm = comm

    def sum(self, terms: Floats, meaning: str) -> Floats:
        """Each link's sum over the processes."""
        return self.comm.about(meaning).sum(terms)

    def max(self, terms: Floats, meaning: str) -> Floats:
        """Each link's maximum over the processes."""
        return self.comm.about(meaning).max(terms)

    def sizes(self, terms: Floats) -> Floats:
        """As `sum`, for sizes of terms. A private process tells only their powers of two."""
        return self.sum(
            power_of_two(terms) if self.comm.private else terms, "the sizes of the links' terms"
        )

    def answers_for(self, count: int) -> Bools:
        """Which links are this process's, where just one must act for each."""
        return np.full(count, not self.comm.rank)

    def totals(self, meaning: str, *by_link: Floats) -> list[float]:
        """The total of each array over all links."""
        return [float(each.sum()) for each in by_link]

    def maxima(self, meaning: str, *by_link: Floats) -> list[float]:
        """The largest entry of each array over all links, and at least 0."""
        return [largest(each) for each in by_link]


class NeighbourSums(LinkSums):
    """A process holds only the links that it is in, and tells its terms to the others in them.

    `shared` has, for each such rank, the links in common, in an order that both keep.
    """

    def __init__(self, comm: Communicator, shared: dict[int, Ints]) -> None:
        super().__init__(comm)
        self.shared = shared

    def _combined(
        self, terms: Floats, meaning: str, operation: Callable[..., Floats], neutral: float
    ) -> Floats:
        sent = {rank: terms[..., links] for rank, links in self.shared.items()}
        heard, combined = self.comm.about(meaning).exchange(sent), np.full(terms.shape, neutral)
        # In the order of the ranks, so that all who share a link round alike.
        for rank in sorted([*heard, self.comm.rank]):
            links = self.shared.get(rank, slice(None))
            combined[..., links] = operation(combined[..., links], heard.get(rank, terms))
        return combined

    def sum(self, terms: Floats, meaning: str) -> Floats:
        return self._combined(terms, meaning, np.add, 0.0)

    def max(self, terms: Floats, meaning: str) -> Floats:
        return self._combined(terms, meaning, np.maximum, -np.inf)

    def answers_for(self, count: int) -> Bools:
        own = np.ones(count, dtype=bool)
        for rank, links in self.shared.items():
            own[links] &= rank > self.comm.rank
        return own

    def totals(self, meaning: str, *by_link: Floats) -> list[float]:
        own = self.answers_for(len(by_link[0]))
        return self.comm.about(meaning).sum(np.array(by_link)[:, own].sum(axis=1)).tolist()

    def maxima(self, meaning: str, *by_link: Floats) -> list[float]:
        return self.comm.about(meaning).max(np.array(super().maxima(meaning, *by_link))).tolist()
