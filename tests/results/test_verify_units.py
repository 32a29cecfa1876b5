from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.methods.commitment_schedule import schedule_in
from pyomo_dopf.results.verify_totals import total_checks
from pyomo_dopf.results.verify_units import reserve_checks, unit_checks
from pyomo_dopf.results.violation import worst
from tests.commitments import with_everything

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BASE, DUAL, PEAK = range(3)


@cache
def solved(relaxed=False):
    result = dopf.commit(with_everything(), "central", relaxed=relaxed)
    return result.instance, schedule_in(result.model)


def broken(instance, schedule):
    """The worst breach of each rule that is broken."""
    reserves = reserve_checks(instance, schedule, dopf.partition(instance.net, 1))
    checks = (*unit_checks(instance, schedule), *total_checks(instance, schedule), *reserves)
    return " / ".join(found.where for check in checks if (found := worst([check])).size > 1e-5)


def edited(schedule, name, unit, period, value):
    tables = {"on": schedule.on, "pg": schedule.point.pg, **schedule.figures}
    tables = {key: table.copy() for key, table in tables.items()}
    tables[name][unit, period] = value
    on, point = tables.pop("on"), replace(schedule.point, pg=tables.pop("pg"))
    return replace(schedule, on=on, point=point, figures=tables)


@pytest.mark.parametrize("relaxed", [False, True])
def test_a_sound_schedule(relaxed):
    assert not broken(*solved(relaxed))


@pytest.mark.parametrize(
    ("name", "unit", "period", "value", "words"),
    [
        ("regulating", BASE, 0, 0.0, "regulation_down offer of generator 1"),
        ("regulating", BASE, 0, 0.6, "regulation of generator 1"),
        ("regulation_up", DUAL, 0, 0.01, "regulation_up offer of generator 2"),
        ("regulation_down", BASE, 1, 0.0, "regulation_down requirement of the system in period 2"),
        ("spinning", BASE, 0, 0.149, "spinning offer of generator 1"),
        ("spinning", DUAL, 0, 0.0, "spinning_reserve requirement of area 'east'"),
        ("non_spinning", PEAK, 0, 0.07, "non_spinning offer of generator 3"),
        ("supplemental_offline", PEAK, 0, 0.091, "supplemental_offline offer of generator 3"),
        ("flexible_ramp_down", DUAL, 0, 0.3, "room for reserves of generator 2"),
        ("flexible_ramp_up", BASE, 0, 0.3, "ramp for reserves of generator 1"),
        ("pg", BASE, 0, 1.15, "room for reserves of generator 1"),
        ("pg", PEAK, 1, 0.0, "output limit of generator 3"),
        ("pg", DUAL, 0, 1.0, "fuel_supply 'gas' in period 1"),
        ("pg", BASE, 2, 1.1, "security_constraint 'cut' in period 3"),
        ("aux_fuel", DUAL, 0, 0.5, "choice of fuel of generator 2"),
    ],
)
def test_each_rule_of_products_fuel_and_trajectories(name, unit, period, value, words):
    instance, schedule = solved()
    assert words in broken(instance, edited(schedule, name, unit, period, value))


def test_a_fuel_is_not_changed_while_on_unless_the_unit_can():
    instance, schedule = solved()
    units = list(instance.units)
    units[DUAL] = replace(units[DUAL], fuel=replace(units[DUAL].fuel, switching="offline"))
    units[DUAL] = replace(units[DUAL], fuel=replace(units[DUAL].fuel, starts_on_aux=True))
    assert "choice of fuel" in broken(replace(instance, units=tuple(units)), schedule)


def test_a_slack_needs_a_price():
    instance, schedule = solved()
    hard = tuple(replace(total, penalty=total.penalty + np.inf) for total in instance.totals)
    assert "limit of the" in broken(replace(instance, totals=hard), schedule)


def test_a_fraction_is_a_state_only_if_relaxed_and_then_has_its_share_of_the_limits():
    instance, schedule = solved(True)
    assert "state of generator" in broken(replace(instance, relaxed=False), schedule)
    assert "output limit of generator 1" in broken(instance, edited(schedule, "on", BASE, 3, 0.5))
    assert "state of generator 3" in broken(instance, edited(schedule, "start", PEAK, 2, 0.0))
    assert "minimum time" in broken(instance, edited(schedule, "start", BASE, 1, 0.1))
