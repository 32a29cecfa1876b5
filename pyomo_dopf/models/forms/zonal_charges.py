"""Overloads that are charged for each outage apart, as in Egret.

A branch pays for the sum over all outages of what it carries past its rating. A variable for each
pair of a branch and an outage would be far too many. So one `outage_overload` holds the sum, and
for any set of outages, the sum of their rows bounds it. Such a row is added when it is violated.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.models.forms.flows import Sums
from pyomo_dopf.models.forms.zonal_outages import (
    InternalOutageLimits,
    OutageExchange,
    ZoneOutageLimits,
)

_SERIAL = 2**44
"""A summed row's key is that of its first member plus a multiple of this."""
_NOISE, _SMALL = 1e-10, 1e-6


class _Summed(ZoneOutageLimits):
    """Σ_q (side_q (flow + φ_q flow_q) - rating) <= outage_overload, over a set of outages q

    A key that is not known here, as after a restart, stands for its first member alone, which is
    a valid row too.
    """

    @cached_property
    def _sets(self) -> dict[int, tuple[int, ...]]:
        return {}

    def split(self, keys: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        return super().split(np.where(keys < 0, keys, keys % _SERIAL))

    def _group_of(self, keys: Ints) -> Ints:
        return super()._group_of(keys % _SERIAL)

    def _members(self, keys: Ints) -> tuple[Ints, Ints]:
        """The keys of all their members, and for each the position of its sum."""
        sets = [self._sets.get(key, (key,)) for key in keys.tolist()]
        rows = np.repeat(np.arange(len(keys)), [len(each) for each in sets])
        return np.array([key for each in sets for key in each], dtype=np.int64), rows

    def sums(self, keys: Ints) -> Sums:
        members, rows = self._members(keys)
        each, (branch, _, _, period) = super().sums(members), self.split(keys)
        # The branch's own flow comes first; a short row ends in more of it, with no weight.
        place = 1 + np.arange(len(rows)) - np.searchsorted(rows, rows)
        flows = np.repeat(branch[:, None], 1 + place.max(initial=1), axis=1)
        weights = np.zeros(flows.shape)
        weights[:, 0] = np.bincount(rows, each.weights[:, 0], len(keys))
        flows[rows, place], weights[rows, place] = each.keys[:, 1], each.weights[:, 1]
        return Sums(flows, weights, period)

    def _ratings_in(self, keys: Ints) -> Ints:
        return np.bincount(self._members(keys)[1], minlength=len(keys))

    def priced(self, keys: Ints, duals: Floats) -> Floats:
        members, rows = self._members(keys)
        members, same = np.unique(members % _SERIAL, return_inverse=True)
        return super().priced(members, np.bincount(same, duals[rows], len(members)).astype(float))

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        keys, amounts = super().violated(x, tol, added)
        known, taken = {rows: key for key, rows in self._sets.items()}, set(added.tolist())
        told = self.flows.comm.about("the numbers of outages that overload a branch, and how far")
        for members, amount in told.gather(self._underpaid(x, tol)):
            if (key := known.get(members)) is None:
                key = members[0] + _SERIAL
                while key in self._sets or key in taken:
                    key += _SERIAL
                self._sets[key] = members
            if key not in taken:
                keys, amounts = np.append(keys, key), np.append(amounts, amount)
        return self._worst_by_period(keys, amounts)

    def _underpaid(self, x: Floats, tol: float) -> Iterator[tuple[tuple[int, ...], float]]:
        """The rows that are passed together, where the worst one alone is nearly paid for."""
        flows, paid = self._at(x)
        found = self.outages.worst(flows, [rating + _NOISE for rating in self._ratings])
        asked = [
            (worst.outage >= 0) & (np.abs(worst.flow) <= rating + 2 * more + max(tol, _SMALL))
            for worst, rating, more in zip(found, self._ratings, paid, strict=True)
        ]
        after = self.outages.after_each(flows, asked)
        for site, each, rating, more, flow in zip(
            self.flows.sites, asked, self._ratings, paid, after, strict=True
        ):
            (row, period), excess = np.nonzero(each), np.abs(flow) - rating[each][:, None]
            unpaid = excess.clip(min=0).sum(axis=1) - more[each]
            for k in np.flatnonzero((unpaid > tol) & ((excess > 0).sum(axis=1) > 1)).tolist():
                lost, branch = np.flatnonzero(excess[k] > 0), site.area.net.branches.id[row[[k]]]
                keys = self._keys(branch, lost, flow[k, lost] < 0, period[k])
                yield tuple(keys.tolist()), float(unpaid[k])


class InternalOutageCharges(_Summed, InternalOutageLimits):
    """Those of a zone's own outages."""


class ExternalOutageCharges(_Summed, OutageExchange):
    """Those of the other zones' outages, as links."""
