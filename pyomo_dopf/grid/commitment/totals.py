"""Limits on sums over many units: reserve requirements, fuel supplies and security constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.network import Network

FUEL_SUPPLY, SECURITY_CONSTRAINT = "fuel_supply", "security_constraint"
RESERVE = "reserve"
"""Ours: the type of element that is one of several spinning reserves."""


@dataclass(frozen=True, eq=False)
class Term:
    """Σ weights quantity over some elements, given by id. `weights` is periods by elements.

    The quantity is a store's `charge` or `discharge`, or a generator's `pg`, `fuel`, `aux_fuel` or
    a service. It is 0 for a generator that has no such thing.
    """

    quantity: str
    ids: tuple[int, ...]
    weights: Floats

    @property
    def table(self) -> str:
        """The network's table that the elements are in."""
        return "storage" if self.quantity in ("charge", "discharge") else "generators"

    def within(self, net: Network) -> "Term":
        """The term over the elements that a network has."""
        kept = np.isin(self.ids, getattr(net, self.table).id)
        return Term(self.quantity, tuple(np.array(self.ids)[kept].tolist()), self.weights[:, kept])


@dataclass(frozen=True, eq=False)
class Total:
    """lower <= Σ terms + slack <= upper in each period, where |slack| costs `penalty` $/MWh.

    Attributes:
        id: Its number in the whole instance, from 1.
        kind: A reserve product, `RESERVE`, `FUEL_SUPPLY` or `SECURITY_CONSTRAINT`.
        owner: The type of the case's element that states it.
        name: That element's name.
        includes: The ids of the requirements of better products in the same region. Their terms,
            slacks and lower bounds are added to its own. A product lacks at most its own `lower`.
        is_shared: Whether other zones have terms in it too.
        has_slack: Whether this zone is the one that holds the slack.
    """

    id: int
    kind: str
    owner: str
    name: str
    terms: tuple[Term, ...]
    lower: Floats
    upper: Floats
    penalty: Floats
    includes: tuple[int, ...] = ()
    is_shared: bool = False
    has_slack: bool = True

    @property
    def is_reserve(self) -> bool:
        """Whether it is the requirement of a reserve product."""
        return self.kind not in (FUEL_SUPPLY, SECURITY_CONSTRAINT)

    @property
    def label(self) -> str:
        """What a message calls it."""
        element = "the system" if self.owner == "system" else f"{self.owner} {self.name!r}"
        return element if self.kind == self.owner else f"{self.kind} requirement of {element}"


def totals_within(totals: Sequence[Total], net: Network, is_first: bool) -> Iterator[Total]:
    """A zone's part of the totals that it enters. The first zone has those that no zone enters."""
    for total in totals:
        terms = tuple(term.within(net) for term in total.terms)
        whole, own = (
            [(term.table, element) for term in each for element in term.ids]
            for each in (total.terms, terms)
        )
        if own or (is_first and not whole):
            is_shared, has_slack = len(own) < len(whole), own[:1] == whole[:1]
            yield replace(total, terms=terms, is_shared=is_shared, has_slack=has_slack)
