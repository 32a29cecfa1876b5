"""Unit commitment on injection shift factors, given its zones."""

from typing import Any

import numpy as np

from pyomo_dopf.grid.commitment.limits import with_limits
from pyomo_dopf.grid.commitment.zones import Zones, make_zones
from pyomo_dopf.models.forms.zonal_shift_factors import ZonalShiftFactors
from pyomo_dopf.models.problems.commitment import unit_commitment


def build(zones: Zones, soft_limits: bool = False, lagged: bool = False) -> Any:
    """The model: a block `zone[k]` for each zone, from 1, and the links between them."""
    return unit_commitment(ZonalShiftFactors(softened(zones) if soft_limits else zones, lagged))


def softened(zones: Zones) -> Zones:
    """The same zones, of their instance with soft limits."""
    instance, parts, comm = with_limits(zones.instance, True), zones.partition, zones.areas.comm
    of_line = np.zeros(len(instance.net.branches))
    for zone in zones:
        of_line[zone.rows["branches"]] = zone.number
    lines = comm.about("each branch's zone").sum(of_line).astype(np.int64)
    return make_zones(instance, parts.index, zones.susceptance, comm, lines, parts.labels)
