"""The limits of branches after the loss of another, as a lazy family on any DC form."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.grid.areas.outages import Outages
from pyomo_dopf.grid.areas.topologies import OutagesOverTime
from pyomo_dopf.models.forms.flows import Flows, Sums
from pyomo_dopf.models.forms.limits import FlowFamily

if TYPE_CHECKING:
    from pyomo_dopf.models.forms.dc import DcForm


def add_outage_limits(model: Any, form: "DcForm") -> None:
    """Declare `outage_limit`, if any branch is guarded."""
    if form.sites[0].area.is_secured:
        form.outages = Outages(form.boundary)
        model.outage_limit = LazyConstraint(form.outage_limits(form.outages))


class OutageLimits(FlowFamily):
    """side (flow[branch] + φ flow[outage]) - over - under <= the branch's emergency rating

    φ is the line outage distribution factor. A branch has one overload, whichever outage causes
    it, so each side has its own row. A row's name is `(branch, outage, side)`, by id and ±1.
    """

    most, after_outages = 300, True

    def __init__(self, flows: Flows, outages: Outages | OutagesOverTime) -> None:
        super().__init__(flows)
        self.outages = outages
        self._ratings = [
            np.broadcast_to(np.column_stack([each]), (len(each), flows.periods))
            for each in outages.ratings
        ]
        self._widening = [site.overloads.widening() for site in flows.sites]
        self._ids = self._all_ids()
        self._order = np.argsort(self._ids)
        self._shape = len(self._ids), len(self._ids), 2, flows.periods
        self._lost = self._positions(outages.ids)
        self._number = np.full(len(self._ids), -1)
        self._number[self._lost] = np.arange(len(self._lost))

    def _all_ids(self) -> Ints:
        """Keys count all branches, so that they mean the same under any list of outages."""
        own = [s.area.net.branches.id[s.area.owned.susceptance != 0] for s in self.flows.sites]
        told = self.flows.comm.about("the numbers of all branches").gather(own)
        return np.sort(np.concatenate(told))

    def _positions(self, branch_ids: Any) -> Ints:
        return self._order[np.searchsorted(self._ids, branch_ids, sorter=self._order)]

    def split(self, keys: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        """The keys' branch ids, outage numbers, sides and periods."""
        if np.any((keys < 0) | (keys >= np.prod(self._shape))):
            raise IndexError("there is no such row")
        branch, lost, backward, period = np.unravel_index(keys, self._shape)
        if np.any(self._number[lost] < 0):
            raise IndexError("that outage is not guarded against")
        return self._ids[branch], self._number[lost], np.where(backward, -1.0, 1.0), period

    def _keys(self, branch_ids: Any, outages: Any, backward: Any, periods: Any) -> Ints:
        branches = self._positions(branch_ids)
        return np.ravel_multi_index((branches, self._lost[outages], backward, periods), self._shape)

    def sums(self, keys: Ints) -> Sums:
        """The given rows, as sums of the flows before any outage."""
        branch, outage, side, period = self.split(keys)
        weights = np.column_stack([side, side * self._factors(branch, outage, period)])
        return Sums(np.column_stack([branch, self.outages.ids[outage]]), weights, period)

    def _factors(self, branch_ids: Ints, outages: Ints, periods: Ints) -> Floats:
        if isinstance(self.outages, Outages):
            return self.outages.factors(branch_ids, outages)
        return self.outages.factors(branch_ids, outages, periods)

    def limits_of(self, keys: Ints) -> Ints:
        """The id of the branch that each given row limits."""
        return self.split(keys)[0]

    def priced(self, keys: Ints, duals: Floats) -> Floats:
        """The given rows as the `outage_prices` of a `DcPoint`."""
        branch, outage, side, period = self.split(keys)
        return np.column_stack([branch, self.outages.ids[outage], period, side * duals])

    def offsets(self, keys: Ints) -> Floats:
        return self.flows.offsets(self.sums(keys))

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        sums, sites = self.sums(keys), self.flows.sites
        relief = [-s.picked(w, sums.keys[:, 0]) for s, w in zip(sites, self._widening, strict=True)]
        return self.flows.rows(sums, relief)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        (branch, _, _, period), upper = self.split(keys), np.full(len(keys), np.inf)
        for site, rating in zip(self.flows.sites, self._ratings, strict=True):
            asked, rows = site.rows_of(branch)
            upper[asked] = np.minimum(upper[asked], rating[rows, period[asked]])
        told = self.flows.comm.about("the monitored lines' ratings")
        return np.full(len(keys), -np.inf), -told.max(-upper)

    def _ratings_in(self, keys: Ints) -> Ints:
        """How many times its branch's rating each row allows."""
        return np.ones(len(keys), dtype=np.int64)

    def _at(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        """Each site's branch flows, and how far their limits are widened."""
        counts = [len(rating) for rating in self._ratings]
        paid = zip(self._widening, self.flows.overloads(x), counts, strict=True)
        return (
            [each[:count] for each, count in zip(self.flows.at(x), counts, strict=True)],
            [(widening @ slack)[:count] for widening, slack, count in paid],
        )

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        sites, (flows, paid) = self.flows.sites, self._at(x)
        allowed = [rating + more for rating, more in zip(self._ratings, paid, strict=True)]
        keys, amounts = [], []
        found = self.outages.worst(flows, [each + tol for each in allowed])
        for site, worst, most in zip(sites, found, allowed, strict=True):
            at = row, period = np.nonzero(worst.outage >= 0)
            ids = site.area.net.branches.id[row]
            keys.append(self._keys(ids, worst.outage[at], worst.flow[at] < 0, period))
            amounts.append(np.abs(worst.flow[at]) - most[at])
        return self._worst(np.concatenate(keys), np.concatenate(amounts), tol, added)

    def _rated(self) -> Ints:
        pairs = zip(self.flows.sites, self._ratings, strict=True)
        own = (site.area.net.branches.id[np.isfinite(rating).any(axis=1)] for site, rating in pairs)
        return np.concatenate(self.flows.comm.about("the rated lines").gather(own))

    def _every_key(self, branch_ids: Ints, periods: Ints) -> Ints:
        """The rows, for every outage and side, of each pair of a branch and a period."""
        pair, outage, side = np.ix_(*map(np.arange, (len(periods), len(self._lost), 2)))
        return self._keys(branch_ids[pair], outage, side, periods[pair]).ravel()

    def all_keys(self) -> Ints:
        rated, periods = self._rated(), np.arange(self.flows.periods)
        return self._every_key(np.repeat(rated, len(periods)), np.tile(periods, len(rated)))

    def row_count(self) -> int:
        return len(self._rated()) * len(self._lost) * 2 * self.flows.periods

    def hidden_rows(self, keys: Ints) -> Ints:
        # The screen sees only the worst row of each branch and period.
        branch, _, _, period = self.split(keys)
        return np.unique(self._every_key(branch, period))

    def row_name(self, key: int) -> tuple[Any, ...] | None:
        try:
            branch, outage, side, period = (int(each[0]) for each in self.split(np.array([key])))
        except IndexError:
            return None
        return self._with_period((branch, int(self.outages.ids[outage]), side), period)

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        match self._without_period(name):
            case (branch, outage, 1 | -1 as side), period if (
                branch in self._ids and outage in self.outages.ids
            ):
                number = np.flatnonzero(self.outages.ids == outage)[0]
                return int(self._keys(branch, number, side < 0, period))
        return None
