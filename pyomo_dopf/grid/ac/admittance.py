"""Admittances of the branches' pi-models, the bus admittance matrix, and AC flows.

Every function takes the network in service (`net.active`).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Complexes, Matrix
from pyomo_dopf.grid.network import Branches, Network

JUMPER_REACTANCE = 1e-5
"""The reactance, in per unit, that stands for a branch with neither resistance nor reactance.

Such a branch has no admittance. With this one it keeps its flow, rating and tap, loses no real
power, and drops 1e-5 of voltage for each per unit that it carries.
"""


@dataclass(frozen=True, eq=False)
class BranchAdmittances:
    """Currents into each branch: `ff * V_from + ft * V_to` and `tf * V_from + tt * V_to`."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def series_admittance(branches: Branches) -> Complexes:
    """g + jb = 1 / (r + jx) of each branch."""
    impedance = branches.r + 1j * branches.x
    return np.asarray(1 / np.where(impedance == 0, 1j * JUMPER_REACTANCE, impedance), complex)


def branch_admittances(branches: Branches) -> BranchAdmittances:
    """The pi-models, with the tap and the phase shift at the from end."""
    series = series_admittance(branches)
    own = series + 0.5j * branches.charging
    turns = branches.tap * np.exp(1j * branches.shift)
    return BranchAdmittances(
        ff=np.asarray(own / branches.tap**2, complex),
        ft=-series / turns.conj(),
        tf=-series / turns,
        tt=own,
    )


def bus_admittance(net: Network) -> Matrix:
    """Ybus, shunts included, as a CSR array."""
    y = branch_admittances(net.branches)
    i, j, bus = net.branches.from_bus, net.branches.to_bus, np.arange(len(net.buses))
    values = np.concatenate([y.ff, y.ft, y.tf, y.tt, net.buses.gs + 1j * net.buses.bs])
    places = np.concatenate([i, i, j, j, bus]), np.concatenate([i, j, i, j, bus])
    return sparse.csr_array((values, places), shape=(len(bus), len(bus)))


def end_flows(branches: Branches, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The complex power into each branch at its from end and at its to end."""
    y = branch_admittances(branches)
    start, end = voltage[branches.from_bus], voltage[branches.to_bus]
    return start * np.conj(y.ff * start + y.ft * end), end * np.conj(y.tf * start + y.tt * end)
