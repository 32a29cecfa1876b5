"""An AC operating point: the voltages and injections of a network in service."""

from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Complexes, Floats
from pyomo_dopf.grid.network import Network


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Voltages and injections over `net.active`, in per unit and radians.

    `dc_p` leaves each DC line's from bus; `dc_q_from` and `dc_q_to` are what its ends inject.
    `p_shed` and `q_shed` are the demand that each bus leaves unserved (negative: a surplus).
    `ps` and `qs` are what each store injects as it runs at `charge` and `discharge`, and
    `injected` is what users' devices do at each bus.
    """

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    dc_p: Floats
    dc_q_from: Floats
    dc_q_to: Floats
    p_shed: Floats
    q_shed: Floats
    ps: Floats
    qs: Floats
    charge: Floats
    discharge: Floats
    injected: Floats

    @classmethod
    def of(cls, net: Network, **given: Floats) -> "OperatingPoint":
        """The point with the given arrays; the others are as the case stores them, or zero."""
        net = net.active
        buses, units, dc = net.buses, net.generators, net.dc_lines
        stored = {"vm": buses.vm, "va": buses.va, "pg": units.pg, "qg": units.qg, "dc_p": dc.p}
        stored |= {name: np.zeros(len(dc)) for name in ("dc_q_from", "dc_q_to")}
        stored |= {name: np.zeros(len(buses)) for name in ("p_shed", "q_shed", "injected")}
        stored |= {name: np.zeros(len(net.storage)) for name in ("charge", "discharge")}
        stored |= {"ps": -net.storage.standby, "qs": -net.storage.q_standby}
        return cls(**{name: np.array(values, float) for name, values in (stored | given).items()})

    @classmethod
    def flat(cls, net: Network) -> "OperatingPoint":
        """No angles, voltages as near 1 as their bounds allow, and outputs as near 0."""
        net = net.active
        buses, units, dc = net.buses, net.generators, net.dc_lines
        return cls.of(
            net,
            vm=np.clip(1.0, buses.vmin, buses.vmax),
            va=np.zeros(len(buses)),
            pg=np.clip(0.0, units.pmin, units.pmax),
            qg=np.clip(0.0, units.qmin, units.qmax),
            dc_p=np.clip(0.0, dc.pmin, dc.pmax),
        )

    @property
    def voltage(self) -> Complexes:
        """The complex bus voltages."""
        return self.vm * np.exp(1j * self.va)


@dataclass(frozen=True, eq=False)
class Prices:
    """In $/h a per-unit, over `net.active`.

    `real` and `reactive` are the cost of more demand at each bus, and `rating` is what more
    capacity on each branch would save.
    """

    real: Floats
    reactive: Floats | None = None
    rating: Floats | None = None

    def of_cost(self, sign: float) -> "Prices":
        """These duals as prices: `sign` is -1 if they are of an objective that was maximised."""
        reactive = None if self.reactive is None else sign * self.reactive
        rating = None if self.rating is None else np.abs(self.rating)
        return Prices(sign * self.real, reactive, rating)


POINT_ROWS = {
    **dict.fromkeys(("vm", "va", "p_shed", "q_shed", "injected"), "buses"),
    **dict.fromkeys(("pg", "qg"), "generators"),
    **dict.fromkeys(("dc_p", "dc_q_from"), "dc_lines"),
    "dc_q_to": "dc_to_ends",
    **dict.fromkeys(("ps", "qs", "charge", "discharge"), "storage"),
}
"""The kind of row of each of a point's arrays."""
PRICE_ROWS = {"real": "buses", "reactive": "buses", "rating": "branches"}


def net_injection(net: Network, point: OperatingPoint) -> Complexes:
    """What each bus gives to its branches and its shunt: supply less the demand served."""
    dc = net.dc_lines
    power = point.p_shed + point.injected - net.buses.pd + 1j * (point.q_shed - net.buses.qd)
    np.add.at(power, net.storage.bus, point.ps + 1j * point.qs)
    np.add.at(power, net.generators.bus, point.pg + 1j * point.qg)
    np.add.at(power, dc.from_bus, -point.dc_p + 1j * point.dc_q_from)
    np.add.at(power, dc.to_bus, (1 - dc.loss1) * point.dc_p - dc.loss0 + 1j * point.dc_q_to)
    return power


def dispatchable_loads(net: Network) -> Bools:
    """Which generators are loads, by MATPOWER's rule: a negative minimum and a zero maximum."""
    return (net.generators.pmin < 0) & (net.generators.pmax == 0)


def reactive_ratios(net: Network) -> dict[int, float]:
    """qg / pg of each dispatchable load with a fixed power factor, by its row.

    As in MATPOWER, a load with one reactive limit of zero keeps the power factor that its
    minimum and its other limit give. One with two other limits is free between them.
    """
    units = net.generators
    one_sided = (units.qmin == 0) != (units.qmax == 0)
    rows = np.flatnonzero(dispatchable_loads(net) & one_sided)
    limits = units.qmin[rows] + units.qmax[rows]
    return {
        int(row): float(limit / units.pmin[row])
        for row, limit in zip(rows, limits, strict=True)
        if np.isfinite(limit)
    }
