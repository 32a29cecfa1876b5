"""A grid in areas whose branches are out in some periods, and its outages in each such state."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.grid.areas.grids import AreaGrids, area_grids
from pyomo_dopf.grid.areas.outages import Outages
from pyomo_dopf.grid.dc.screen import Worst


@dataclass(frozen=True, eq=False)
class Topology:
    """The grids of some periods, in which a branch that is not `carrying` has no susceptance."""

    periods: Ints
    grids: AreaGrids
    carrying: list[Bools]


def topologies(areas: Areas, grids: AreaGrids, convention: str) -> list[Topology]:
    """One for each state of the branches. The first is `grids` itself, perhaps for no period.

    An area tells the others only which periods are alike to it. All processes must call this.
    """
    periods = grids.held[0].net.series.periods
    states = [
        np.broadcast_to(on := area.net.by_period("branches", "in_service"), (len(on), periods))
        for area in grids.held
    ]
    told = np.array(
        grids.comm.about("which periods have the same grid").gather(map(_numbered, states))
    )
    kinds = _distinct(told) * told.any(axis=0)
    found = [Topology(np.flatnonzero(kinds == 0), grids, [np.ones(len(on), bool) for on in states])]
    for kind in np.unique(kinds[kinds > 0]):
        when = np.flatnonzero(kinds == kind)
        carrying = [on[:, when[0]] for on in states]
        found.append(Topology(when, area_grids(areas, convention, carrying), carrying))
    return found


def _distinct(columns: Ints | Bools) -> Ints:
    """The same number, from 1, for columns that are the same."""
    return np.unique(columns, axis=1, return_inverse=True)[1].ravel() + 1


def _numbered(on: Bools) -> Ints:
    """The same, with 0 for the periods in which nothing is out."""
    changing = on[~on.all(axis=1)]
    return _distinct(changing) * ~changing.all(axis=0) if len(changing) else 0 * on.sum(axis=0)


class OutagesOverTime:
    """The `Outages` of every topology, numbered as in the first. Every method is collective.

    An outage that can happen in one topology can in the first, which has all branches. With
    `all_count`, an outage that another area does not feel is screened there too.

    Attributes:
        ratings: For each area held, its branches' ratings after an outage, by period.
        skipped_in: A row (id, period) for each further outage that then splits the grid.
    """

    def __init__(self, boundary: Boundary, states: list[Topology], all_count: bool) -> None:
        self.whole = Outages(boundary)
        self._states = [(states[0].periods, self.whole)]
        self._states += [(s.periods, Outages(Boundary(s.grids, False))) for s in states[1:]]
        for _, outages in self._states if all_count else ():
            outages.felt = np.ones(len(outages.ids), dtype=bool)
        self._count = sum(len(state.periods) for state in states)
        self.skipped = self.whole.skipped
        later = [
            (lost, t)
            for periods, outages in self._states
            for lost in np.setdiff1d(outages.skipped, self.skipped).tolist()
            for t in periods.tolist()
        ]
        self.skipped_in = np.array(later, dtype=np.int64).reshape(-1, 2)
        self._number()

    def _number(self) -> None:
        self.ids, self.felt = self.whole.ids, self.whole.felt.copy()
        # For each topology its outages' numbers in the first, and the reverse by period.
        order, self._numbers = np.argsort(self.ids), []
        self._own_number = np.full((len(self.ids), self._count), -1)
        for periods, outages in self._states:
            numbers = order[np.searchsorted(self.ids, outages.ids, sorter=order)]
            self._numbers.append(numbers)
            self._own_number[np.ix_(numbers, periods)] = np.arange(len(numbers))[:, None]
            self.felt[numbers] |= outages.felt
        self.ratings = []
        for area in self.whole.areas:
            on, rating = (area.net.by_period("branches", c) for c in ("in_service", "emergency"))
            rating = np.where(on & (area.owned.susceptance != 0)[:, None], rating, np.inf)
            self.ratings.append(np.broadcast_to(rating, (len(rating), self._count)))

    def _of(self, parts: list[Outages]) -> "OutagesOverTime":
        part = copy(self)
        part.whole = parts[0]
        part._states = [(when, each) for (when, _), each in zip(self._states, parts, strict=True)]
        part._number()
        return part

    def inside(self, held: int) -> "OutagesOverTime":
        """As for `Outages`."""
        return self._of([outages.inside(held) for _, outages in self._states])

    def across(self) -> "OutagesOverTime":
        """As for `Outages`."""
        return self._of([outages.across() for _, outages in self._states])

    def can_happen(self, outages: Ints, periods: Ints) -> Bools:
        """Whether each is guarded against in its period: its branch is in, and is no bridge."""
        return self._own_number[outages, periods] >= 0

    def worst(self, flows: list[Floats], levels: list[Floats]) -> list[Worst]:
        """As for `Outages`."""
        found = [Worst(each.copy(), np.full(each.shape, -1)) for each in flows]
        for (when, outages), numbers in zip(self._states, self._numbers, strict=True):
            if not len(when):
                continue
            parts = outages.worst([f[:, when] for f in flows], [v[:, when] for v in levels])
            for worst, part in zip(found, parts, strict=True):
                worst.flow[:, when] = part.flow
                worst.outage[:, when] = np.append(numbers, -1)[part.outage]
        return found

    def after_each(self, flows: list[Floats], asked: list[Bools]) -> list[Floats]:
        """For each area, the flow after each outage, a row for each branch and period `asked`.

        It is 0 for an outage that is not screened then.
        """
        found = [np.zeros((each.sum(), len(self.ids))) for each in asked]
        for (when, outages), numbers in zip(self._states, self._numbers, strict=True):
            parts = outages.after_each([f[:, when] for f in flows], [a[:, when] for a in asked])
            for after, part, each in zip(found, parts, asked, strict=True):
                after[np.ix_(np.isin(np.nonzero(each)[1], when), numbers)] = part
        return found

    def factors(self, branch_ids: Ints, outages: Ints, periods: Ints) -> Floats:
        """As for `Outages`, in the given periods; 0 for an outage that cannot happen."""
        shares, own = np.zeros(len(outages)), self._own_number[outages, periods]
        for when, each in self._states:
            if (rows := np.isin(periods, when) & (own >= 0)).any():
                shares[rows] = each.factors(branch_ids[rows], own[rows])
        return shares
