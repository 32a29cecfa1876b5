"""The schedule that a solve left in a commitment's model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.models.built import built_component
from pyomo_dopf.models.forms.zonal import ZonalForm
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import duals
from pyomo_dopf.results.area_answer import assembled


def schedule_in(model: Any) -> Schedule:
    """The whole schedule, on every process."""
    form: ZonalForm = model.form
    zones, instance, periods = form.zones, form.zones.instance, form.periods.count
    net, names = instance.net, ("on", "reserve", *instance.decisions)
    figures = np.zeros((len(names), len(net.generators), periods))
    short, price = np.zeros((2, len(zones.partition), periods))
    row_of = {unit: row for row, unit in enumerate(net.generators.id.tolist())}
    totals: list[tuple[int, Floats, Floats]] = []
    sign = cost_terms(model.model())[1]
    for zone, block in zip(zones, model.zone.values(), strict=True):
        for table, name in zip(figures, names, strict=True):
            if (variable := built_component(block, name)) is not None:
                rows, when = [row_of[unit] for unit, _ in variable], [t for _, t in variable]
                table[rows, when] = values(variable.values())
        short[zone.number, list(block.shortfall)] = values(block.shortfall.values())
        price[zone.number] = sign * _reserve_price(model, block, instance.reserve)
        totals += _totals_in(model, block, zone.instance)
    on, reserve, *others = form.comm.sum(figures)
    totals = form.comm.gather(totals)
    return Schedule(
        assembled(net, zones.areas, form.points(model)),
        on,
        reserve,
        form.comm.sum(short),
        dict(zip(names[2:], others, strict=True)),
        {number: slack for number, slack, _ in totals},
        {number: sign * prices for number, _, prices in totals},
        form.comm.sum(price).sum(axis=0),
    )


def _duals(block: Any, name: str, keys: list[Any]) -> Floats:
    """Those of a built constraint; 0 where it has no active row."""
    rows = built_component(block, name)
    held = [rows is not None and key in rows and rows[key].active for key in keys]
    found = np.zeros(len(keys))
    found[held] = duals(block, (rows[key] for key, on in zip(keys, held, strict=True) if on))
    return found


def _reserve_price(model: Any, block: Any, required: Floats) -> Floats:
    """A zone's part in the price of the system's spinning reserve."""
    periods = list(range(len(required)))
    if built_component(model, "system_reserve") is not None:
        return _duals(model, "system_reserve", periods) * (block.data.number == 0)
    share = block.data.instance.reserve / np.where(required > 0, required, 1.0)
    return share * _duals(block, "spinning_reserve", periods)


def _totals_in(model: Any, block: Any, case: Instance) -> Iterator[tuple[int, Floats, Floats]]:
    """The id, the slack and the dual of each total whose slack a zone holds."""
    for total in (each for each in case.totals if each.has_slack):
        keys = [(total.id, t) for t in range(case.periods)]
        under, over = (
            np.array([values([slack[key]])[0] if key in slack else 0.0 for key in keys])
            for slack in (block.total_under, block.total_over)
        )
        rows = (model, "shared_totals") if total.is_shared else (block, "totals")
        yield total.id, under - over, _duals(*rows, keys)
