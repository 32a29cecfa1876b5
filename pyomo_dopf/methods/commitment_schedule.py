"""The schedule that a solve left in a commitment's model."""

from collections import ChainMap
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


def zone_schedules(model: Any) -> list[Schedule]:
    """That of each zone of this process. Every process must call it."""
    form: ZonalForm = model.form
    cases, periods = [zone.instance for zone in form.zones], form.periods.count
    required, sign, found = cases[0].reserve, cost_terms(model.model())[1], []
    if cases[0].zonal_reserve:
        required = form.comm.about("the shares of the reserve").sum(
            np.sum([case.reserve for case in cases], axis=0)
        )
    for case, block, point in zip(cases, model.zone.values(), form.points(model), strict=True):
        names, ids = ("on", "reserve", *case.decisions), case.net.generators.id.tolist()
        figures, short = np.zeros((len(names), len(ids), periods)), np.zeros((1, periods))
        row_of = {unit: row for row, unit in enumerate(ids)}
        for table, name in zip(figures, names, strict=True):
            if (variable := built_component(block, name)) is not None:
                rows, when = [row_of[unit] for unit, _ in variable], [t for _, t in variable]
                table[rows, when] = values(variable.values())
        short[0, list(block.shortfall)] = values(block.shortfall.values())
        totals = list(_totals_in(model, block, case))
        schedule = Schedule(
            point,
            figures[0],
            figures[1],
            short,
            dict(zip(names[2:], figures[2:], strict=True)),
            {number: slack for number, slack, _ in totals},
            {number: sign * prices for number, _, prices in totals},
            sign * _reserve_price(model, block, required),
        )
        found.append(schedule)
    return found


def schedule_in(model: Any) -> Schedule:
    """The whole schedule, on every process."""
    form: ZonalForm = model.form
    zones, instance, held = form.zones, form.zones.instance, zone_schedules(model)
    names = ("on", "reserve", *instance.decisions)
    figures = np.zeros((len(names), len(instance.units), instance.periods))
    for zone, own in zip(zones, held, strict=True):
        for name, rows in {"on": own.on, "reserve": own.reserve, **own.figures}.items():
            figures[names.index(name), zone.rows["generators"]] = rows
    on, reserve, *others = form.comm.about("the units' states and reserves").sum(figures)
    told = form.comm.about("shortfalls and their prices").gather(
        (s.shortfall, s.slack, s.prices, s.reserve_price) for s in held
    )
    short, slacks, prices, reserve_prices = zip(*told, strict=True)
    return Schedule(
        assembled(instance.net, zones.areas, [own.point for own in held]),
        on,
        reserve,
        np.vstack(short),
        dict(zip(names[2:], others, strict=True)),
        dict(ChainMap(*slacks)),
        dict(ChainMap(*prices)),
        sum(reserve_prices),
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
