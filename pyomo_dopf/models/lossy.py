"""DC optimal power flow with the base point's losses spread over the demand."""

from typing import Any

from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.lossy import LossyAngles, LossyShiftFactors
from pyomo_dopf.models.problems.opf import optimal_power_flow


def build_btheta(net: Network, base: OperatingPoint, soft_limits: bool = False) -> Any:
    """The lossy B-theta model; see `btheta.build`. `pd` is the demand without the losses."""
    return optimal_power_flow(LossyAngles(net, base), soft_limits)


def build_ptdf(net: Network, base: OperatingPoint, soft_limits: bool = False) -> Any:
    """The lossy PTDF model; see `ptdf.build`. `pd` is the demand without the losses."""
    return optimal_power_flow(LossyShiftFactors(net, base), soft_limits)
