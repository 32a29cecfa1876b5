"""Several spinning reserves, as UnitCommitment.jl has them, in attributes of our own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.grid.commitment.egret_attributes import Attributes
from pyomo_dopf.grid.commitment.services import SHARE, Offer
from pyomo_dopf.grid.commitment.totals import RESERVE, Term, Total
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.network import Network

ELIGIBILITY = "reserve_eligibility"
"""Of a generator: the names of the reserves that it may give."""


class NamedReserves:
    """The `reserve` elements in service. They stand in place of the system's one requirement."""

    def __init__(self, data: Mapping[str, Any], system: Attributes) -> None:
        self.given = given = Attributes(data, RESERVE, system.periods)
        self.rows = {given.names[row]: row for row in np.flatnonzero(given.in_service()).tolist()}
        if self.rows and system.get("reserve_requirement", 0, 0).any():
            cause = "it cannot stand beside the system's reserve_requirement"
            raise given.error(min(self.rows.values()), cause)

    def with_shares(self, unit: Unit, units: Attributes, row: int) -> Unit:
        """A thermal unit with an offer for each reserve that it may give."""
        if not isinstance(listed := units.steady(ELIGIBILITY, row), list | tuple | None):
            raise units.error(row, f"its {ELIGIBILITY} must be a list of names")
        names = [str(name) for name in listed or ()]
        for name in (each for each in names if each not in self.given.names):
            raise units.error(row, f"its {ELIGIBILITY} lists unknown reserve {name!r:.40}")
        if not (self.rows and unit.gives_reserve):
            return unit
        shares = [Offer(SHARE + n, unit.pmax, 0 * unit.pmax) for n in self.rows if n in names]
        return replace(unit, offers=(*unit.offers, *shares), gives_reserve=bool(shares))

    def totals(self, made: Mapping[int, Unit], case: Network, first: int) -> Iterator[Total]:
        """The requirements, numbered from `first`. `made` has the units in service, by row."""
        for number, (name, row) in enumerate(self.rows.items(), first):
            ids = case.generators.id[[g for g, unit in made.items() if SHARE + name in unit.shares]]
            term = Term(SHARE + name, tuple(ids.tolist()), np.ones((self.given.periods, len(ids))))
            lower = self.given.amount("reserve_requirement", row) / case.base_mva
            penalty = self.given.amount("reserve_shortfall_cost", row, np.inf)
            yield Total(number, RESERVE, RESERVE, name, (term,), lower, lower + np.inf, penalty)
