"""DC optimal power flow with the base point's losses spread over the demand.

    κ = Σ pg0 / Σ (Pd + gs v0²) in each island,  demand = κ Pd + gs
    B-theta: flow = (θ_from - θ_to - shift) / (tap x)
    PTDF:    the same with x / (r² + x²) for 1 / x

Both are the plain DC models of an equivalent network.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models import btheta, ptdf


def build_btheta(net: Network, base: OperatingPoint, soft_limits: bool = False) -> Any:
    """The lossy B-theta model; see `btheta.build`."""
    return btheta.build(equivalent(net, demand_factors(net, base)), soft_limits=soft_limits)


def build_ptdf(net: Network, base: OperatingPoint, soft_limits: bool = False) -> Any:
    """The lossy PTDF model; see `ptdf.build`."""
    lossy = equivalent(net, demand_factors(net, base), series=True)
    return ptdf.build(lossy, soft_limits=soft_limits)


def demand_factors(net: Network, base: OperatingPoint, demand: Floats | None = None) -> Floats:
    """κ at each bus in service. `demand` is the base point's, if that is not the network's."""
    net = net.active
    island = topology.islands(net)
    drawn = (net.buses.pd if demand is None else demand) + net.buses.gs * base.vm**2
    served = np.bincount(island, drawn)
    start, end = end_flows(net.branches, base.voltage)
    lost = np.bincount(island[net.branches.from_bus], (start + end).real, len(served))
    return 1 + np.divide(lost, served, out=np.zeros(len(served)), where=served > 0)[island]


def equivalent(net: Network, factors: Floats, series: bool = False) -> Network:
    """The network whose DC model is the lossy one; with `series`, on the series susceptances."""
    demand, lines = net.buses.pd.copy(), net.branches
    demand[net.live["buses"]] *= factors
    if series:
        # A branch of resistance alone has no susceptance, so the DC model's stand-in joins it.
        extra = np.divide(lines.r**2, lines.x, out=np.zeros(len(lines)), where=lines.x != 0)
        lines = replace(lines, x=lines.x + extra)
    return replace(net, buses=replace(net.buses, pd=demand), branches=lines)
