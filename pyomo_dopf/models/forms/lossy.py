"""The DC forms with the base point's losses spread over the demand.

κ = Σ pg0 / Σ (Pd + gs v0²) in each island,  a bus draws κ pd + gs
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.angles import Angles
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.shift_factors import ShiftFactorForm


class LossyForm(DcForm):
    """A DC form around a `base` point. `served` is that point's demand, if not the network's."""

    name: ClassVar[str]
    demand_factors: Floats

    def __init__(self, net: Network, base: OperatingPoint, served: Floats | None = None) -> None:
        require_modelled(net, self.name)
        if len(base.vm) != len(net.active.buses):
            raise InputError(f"the base point is for another network, not for {net.name}")
        lines = replace(net.branches, x=self.reactances(net))
        super().__init__(Decomposition(replace(net, branches=lines), "matpower"))
        self.method, self.network, self.base = self.name, net, base
        self.demand_factors = demand_factors(net, base, served)

    def reactances(self, net: Network) -> Floats:
        """What stands for x in each branch's flow."""
        return net.branches.x


class LossyAngles(LossyForm, Angles):
    """flow = (θ_from - θ_to - shift) / (tap x)"""

    name = "lossy-btheta"


class LossyShiftFactors(LossyForm, ShiftFactorForm):
    """Shift factors of the same flow, with x / (r² + x²) for 1 / x."""

    name = "lossy-ptdf"

    def reactances(self, net: Network) -> Floats:
        r, x = net.branches.r, net.branches.x
        # A branch of resistance alone has no susceptance, so the DC model's stand-in joins it.
        return x + np.divide(r**2, x, out=np.zeros(len(x)), where=x != 0)


def demand_factors(net: Network, base: OperatingPoint, demand: Floats | None = None) -> Floats:
    """κ at each bus in service. `demand` is the base point's, if that is not the network's."""
    net = net.active
    island = topology.islands(net)
    drawn = (net.buses.pd if demand is None else demand) + net.buses.gs * base.vm**2
    served = np.bincount(island, drawn)
    start, end = end_flows(net.branches, base.voltage)
    lost = np.bincount(island[net.branches.from_bus], (start + end).real, len(served))
    return 1 + np.divide(lost, served, out=np.zeros(len(served)), where=served > 0)[island]
