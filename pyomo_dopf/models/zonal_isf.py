"""Unit commitment on injection shift factors, given its zones."""

from typing import Any

from pyomo_dopf.grid.commitment.zones import Zones
from pyomo_dopf.models.forms.zonal_shift_factors import ZonalShiftFactors
from pyomo_dopf.models.problems.commitment import unit_commitment


def build(zones: Zones, soft_limits: bool = False, lagged: bool = False) -> Any:
    """The model: a block `zone[k]` for each zone, from 1, and the links between them."""
    return unit_commitment(ZonalShiftFactors(zones, lagged), soft_limits)
