"""Check stores of energy, and ramps, with no code of the models. A column is a period."""

from collections.abc import Iterator

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.network import Network, Storage
from pyomo_dopf.results.violation import Check, by_period, outside


def steps(power: Floats, initial: Floats) -> Floats:
    """The change into each period; 0 into the first if `initial` is NaN."""
    return np.diff(power, prepend=np.where(np.isnan(initial), power[:, 0], initial)[:, None])


def storage_output(stores: Storage, charge: Floats, discharge: Floats) -> Floats:
    """What each store injects, with no loss in its impedance."""
    return discharge - charge - stores.standby[:, None]


def least_energy(net: Network, periods: int) -> Floats:
    """The least that each store may hold at the end of each period."""
    last = np.where(np.arange(periods) == periods - 1, net.storage.final_energy[:, None], -np.inf)
    return np.maximum(net.by_period("storage", "energy_min"), last)


def storage_cost(net: Network, charge: Floats, discharge: Floats) -> Floats:
    """The $/h of each store."""
    into, out_of = (net.by_period("storage", f"{way}_cost") for way in ("charge", "discharge"))
    return into * charge + out_of * discharge


def storage_checks(net: Network, charge: Floats, discharge: Floats) -> Iterator[Check]:
    """The rates, ramps and energy of the storage in `net`; the energy is added up here."""
    stores, hours = net.storage, net.period_hours
    if not len(stores):
        return
    for way, power in (("charge", charge), ("discharge", discharge)):
        most, up, down = (
            net.by_period("storage", f"{way}_{k}") for k in ("max", "ramp_up", "ramp_down")
        )
        change = steps(power, getattr(stores, f"initial_{way}"))
        yield by_period(
            f"{way} rate of storage", outside(power, np.zeros(len(stores)), most), stores.label
        )
        yield by_period(
            f"{way} ramp of storage", outside(change, -hours * down, hours * up), stores.label
        )
    energy = energy_of(net, charge, discharge)
    beyond = outside(
        energy, least_energy(net, energy.shape[1]), net.by_period("storage", "energy_max")
    )
    yield by_period("energy of storage", beyond, stores.label)
    output = np.abs(storage_output(stores, charge, discharge))
    yield by_period("rating of storage", output - stores.rating[:, None], stores.label)


def energy_of(net: Network, charge: Floats, discharge: Floats) -> Floats:
    """What each store holds at the end of each period."""
    stores, hours = net.storage, net.period_hours
    into, out_of, retention = (
        np.broadcast_to(net.by_period("storage", column), charge.shape).T
        for column in ("charge_efficiency", "discharge_efficiency", "retention")
    )
    energy = hours * (into * charge.T - discharge.T / out_of)
    energy[0] += stores.energy
    for t in range(1, len(energy)):
        energy[t] += retention[t] ** hours * energy[t - 1]
    return energy.T
