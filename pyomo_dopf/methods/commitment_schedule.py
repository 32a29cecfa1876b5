"""The schedule that a solve left in a commitment's model."""

from typing import Any

import numpy as np

from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.models.forms.zonal import ZonalForm
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.results.area_answer import assembled


def schedule_in(model: Any) -> Schedule:
    """The whole schedule, on every process."""
    form: ZonalForm = model.form
    zones, net, periods = form.zones, form.zones.instance.net, form.periods
    on, reserve = np.zeros((2, len(net.generators), periods.count))
    short = np.zeros((len(zones.partition), periods.count))
    row_of = {unit: row for row, unit in enumerate(net.generators.id.tolist())}
    for zone, block in zip(zones, model.zone.values(), strict=True):
        for figures, variable in ((on, block.on), (reserve, block.reserve)):
            rows, when = [row_of[unit] for unit, _ in variable], [t for _, t in variable]
            figures[rows, when] = values(variable.values())
        short[zone.number, list(block.shortfall)] = values(block.shortfall.values())
    point = assembled(net, zones.areas, form.points(model))
    return Schedule(point, *map(form.comm.sum, (on, reserve, short)))
