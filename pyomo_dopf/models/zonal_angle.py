"""Unit commitment on phase angles, given its zones."""

from typing import Any

from pyomo_dopf.grid.commitment.zones import Zones
from pyomo_dopf.models.forms.zonal_angles import ZonalAngles
from pyomo_dopf.models.problems.commitment import unit_commitment
from pyomo_dopf.models.zonal_isf import softened


def build(zones: Zones, soft_limits: bool = False) -> Any:
    """The model: a block `zone[k]` for each zone, from 1, and the links between them."""
    return unit_commitment(ZonalAngles(softened(zones) if soft_limits else zones))
