"""What a unit may have beside its output: reserve products, fuel, and output while it is off.

An array has a row for each period. Powers are in per unit, and costs in $ for one period. Fuel is
the case's own measure over the base power, for one period.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pyomo_dopf.base.arrays import Floats, Ints


class Service(NamedTuple):
    """The rules of one reserve product.

    Attributes:
        state: What a unit must be to give it: `regulating`, `on` or `off`.
        way: 1 if it takes room above the output, -1 if below, and 0 if neither.
        covers: The better products, which count against a unit's limit for this one too.
        averaged: Whether it takes up the ramp by its mean over two periods.
    """

    state: str
    way: int
    covers: tuple[str, ...] = ()
    averaged: bool = True


SERVICES = {
    "regulation_up": Service("regulating", 1),
    "regulation_down": Service("regulating", -1),
    "spinning": Service("on", 1, ("regulation_up",)),
    "non_spinning": Service("off", 0),
    "supplemental": Service("on", 1, ("regulation_up", "spinning")),
    "supplemental_offline": Service("off", 0, ("non_spinning",)),
    "flexible_ramp_up": Service("on", 1, averaged=False),
    "flexible_ramp_down": Service("on", -1, averaged=False),
}
SHARE = "reserve_"
"""Before the name of one of several spinning reserves: the service that is a unit's share in it."""


def rules_of(service: str) -> Service:
    """A share takes no room of its own: a unit's shares add up to its `reserve`."""
    return Service("on", 0) if service.startswith(SHARE) else SERVICES[service]


def is_service(name: str) -> bool:
    """Whether it is one of the `SERVICES`, or a share."""
    return name in SERVICES or name.startswith(SHARE)


@dataclass(frozen=True, eq=False)
class Offer:
    """Up to `most` of a service, at a price; each unit takes `ramping` of the ramp."""

    service: str
    most: Floats
    price: Floats
    ramping: float = 0.0


@dataclass(frozen=True, eq=False)
class Regulation:
    """The range that a unit keeps while it regulates, and its cost. `fixed` is as a `Unit`'s."""

    low: Floats
    high: Floats
    cost: Floats
    fixed: Ints


@dataclass(frozen=True, eq=False)
class Fuel:
    """What a unit burns.

    Attributes:
        running: At each corner of the unit's curve.
        starting: For each of its start-up categories.
        price: That of the primary fuel, or 0 where the unit's costs include it.
        aux_price: That of the second fuel, if it has one.
        switching: When it may change fuel: `blending`, `online` (between periods) or `offline`.
        starts_on_aux: Whether it burns the second fuel before the first period.
    """

    running: Floats
    starting: tuple[float, ...]
    price: Floats
    aux_price: Floats | None = None
    switching: str = "blending"
    starts_on_aux: bool = False


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The output of a unit that is off, which is free.

    Attributes:
        starting: One period before a start, two periods before, and so on.
        stopping: In the first period off, the second, and so on.
        outside: From a stop before the horizon, or a start after it.
    """

    starting: tuple[float, ...]
    stopping: tuple[float, ...]
    outside: Floats
