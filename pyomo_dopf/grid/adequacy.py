"""Islands whose generators cannot meet their demand, whatever the network does."""

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.network import Network

# Smaller shortfalls, in per unit, are rounding and left to the solver.
_SLACK = 1e-7


def supply_range(net: Network, island: Ints, count: int, demand: Floats) -> Floats:
    """For each island: its demand, and the least and most that can be injected there.

    `island` is negative for a bus that another area answers for.
    """
    units, dc = net.generators, net.dc_lines
    totals = np.zeros((3, count + 1))
    np.add.at(totals[0], island, demand)
    arriving = np.array([dc.pmin, dc.pmax]) * (1 - dc.loss1) - dc.loss0
    inside = island[dc.from_bus] == island[dc.to_bus]
    losses = (
        np.sort(np.where(dc.loss1 == 0, 0.0, [dc.pmin, dc.pmax]) * -dc.loss1, axis=0) - dc.loss0
    )
    for bus, bounds in (
        (units.bus, np.array([units.pmin, units.pmax])),
        (net.storage.bus, np.array(net.storage.injection_range)),
        (dc.from_bus, np.where(inside, 0.0, [-dc.pmax, -dc.pmin])),
        (dc.to_bus, np.where(inside, losses, arriving)),
    ):
        np.add.at(totals[1], island[bus], bounds[0])
        np.add.at(totals[2], island[bus], bounds[1])
    return totals[:, :count]


def shortfall(totals: Floats, reference_ids: Ints, base_mva: float) -> str:
    """What is short in the first island that cannot balance, from `supply_range`; else ""."""
    for (demand, least, most), bus in zip(totals.T * base_mva, reference_ids, strict=True):
        place = "the grid" if len(reference_ids) == 1 else f"the island of bus {bus}"
        if demand > most + _SLACK * base_mva:
            if least == most == 0:
                return f"{place} has {demand:,.6g} MW of load and no generation"
            return (
                f"{place} has {demand:,.6g} MW of load but only {most:,.6g} MW of capacity: "
                f"{demand - most:,.6g} MW short"
            )
        if demand < least - _SLACK * base_mva:
            return (
                f"{place} has {demand:,.6g} MW of load but must generate at least "
                f"{least:,.6g} MW: {least - demand:,.6g} MW too much"
            )
    return ""
