"""What an area file holds of a commitment: one zone's part of the instance."""

from collections.abc import Sequence
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_dopf.base.arrays import Bools
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.json_fields import restored, written
from pyomo_dopf.grid.areas.area import Area, Areas
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.services import is_service
from pyomo_dopf.grid.commitment.totals import Total
from pyomo_dopf.grid.commitment.unit import FREE, Unit
from pyomo_dopf.grid.commitment.zones import ZoneData
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.network_json import CODECS
from pyomo_dopf.grid.readers.validation import validate


class SavedZone(NamedTuple):
    """A zone's instance, and which of its buses are its `own` and `shared` with other zones."""

    own: Bools
    shared: Bools
    instance: Instance


def encoded_zones(zones: ZoneData) -> list[Any]:
    """Each zone as plain values."""
    found = []
    for area, instance in zip(zones.areas.held, zones.instances, strict=True):
        # The horizon only repeats the instance's demand.
        bare = replace(instance, net=replace(instance.net, horizon=None))
        found.append(written(SavedZone(area.active.own, area.active.border, bare), CODECS))
    return found


def decoded_zone(saved: Any) -> SavedZone:
    """The zone that was encoded. A ValueError says what is wrong with it."""
    zone: SavedZone = restored(SavedZone, saved, CODECS, "zone")
    instance, net = zone.instance, zone.instance.net
    periods = instance.demand.shape[-1] if instance.demand.ndim else 0
    buses, lines = len(net.buses), len(net.branches)
    for name, values, shape in (
        ("own", zone.own, (buses,)),
        ("shared", zone.shared, (buses,)),
        ("demand", instance.demand, (buses, periods or 1)),
        ("reserve", instance.reserve, (periods,)),
        ("emergency", instance.emergency, (lines,)),
    ):
        _require(values.shape == shape, f"{name} has the shape {values.shape}, not {shape}")
    _require(len(instance.units) == len(net.generators), "it needs a unit for each generator")
    _require(all(0 <= q < lines for q in instance.outages), "an outage is of no branch")
    _require(np.isfinite([*instance.demand.flat, *instance.reserve]).all(), "a load is infinite")
    _require(all(rows.all() for rows in net.live.values()), "an element is out of service")
    _require((zone.own | zone.shared).all(), "a bus is neither its own nor shared")
    is_own = zone.own[net.generators.bus].all() and zone.own[net.storage.bus].all()
    _require(is_own and not instance.demand[~zone.own].any(), "another zone's bus carries power")
    for row, unit in enumerate(instance.units):
        if flaw := _flaw(unit, periods):
            raise ValueError(f"generator {net.generators.label(row)}: {flaw}")
    ids = {total.id for total in instance.totals}
    for total in instance.totals:
        if flaw := _flaw_of_total(total, net, periods, ids):
            raise ValueError(f"the {total.label}: {flaw}")
    for table, columns in net.timetable.items():
        for column, changes in columns.items():
            is_long = all(len(figures) >= periods for figures in changes.values())
            _require(is_long, f"{table}: {column} needs a figure for each of {periods} periods")
    validate(instance.posed)
    return zone


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _spans(value: Any, periods: int) -> bool:
    """Whether each array of a unit or a total has a row for each period."""
    if isinstance(value, tuple) or is_dataclass(value):
        parts = value if isinstance(value, tuple) else vars(value).values()
        return all(_spans(each, periods) for each in parts)
    return not isinstance(value, np.ndarray) or value.shape[:1] in ((), (periods,))


def _flaw_of_total(total: Total, net: Network, periods: int, ids: set[int]) -> str:
    if not _spans(total, periods) or any(t.weights.shape[1:] != (len(t.ids),) for t in total.terms):
        return f"it needs a row for each of {periods} periods, and a weight for each element"
    if not all(np.isin(term.ids, getattr(net, term.table).id).all() for term in total.terms):
        return "it sums elements that the zone lacks"
    return "" if ids.issuperset(total.includes) else "it includes a requirement that is missing"


def _flaw(unit: Unit, periods: int) -> str:
    power, cost = unit.power, unit.cost
    if power.ndim != 2 or power.shape != cost.shape or not power.size or not _spans(unit, periods):
        return (
            f"its power, its cost and all else over time need a row for each of {periods} periods"
        )
    if odd := {offer.service for offer in unit.offers if not is_service(offer.service)}:
        return f"it offers the unknown service {listing(sorted(odd))}"
    if not np.isfinite([power, cost]).all() or (np.diff(power) < -1e-9).any():
        return "its cost curve must be finite, in order of rising power"
    if unit.fixed.shape != (periods,) or not np.isin(unit.fixed, (FREE, 0, 1)).all():
        return f"fixed needs {FREE}, 0 or 1 for each of {periods} periods"
    if min(unit.ramps.min(), unit.min_up, unit.min_down) < 0:
        return "a ramp or a minimum time is negative"
    return (
        "" if unit.startup_costs and unit.initial_periods else "it lacks a start-up cost or state"
    )


def joined(
    zones: Sequence[SavedZone], labels: tuple[int | str, ...], comm: Communicator
) -> ZoneData:
    """This process's zones, out of all with these labels, if they fit those of the others."""
    told = comm.about("the boundary buses, and what the zones must meet together").gather(
        map(_in_common, zones)
    )
    firsts: dict[str, tuple[int | str, Any]] = {}
    for label, (common, _, _) in zip(labels, told, strict=True):
        for name, value in common.items():
            first, stated = firsts.setdefault(name, (label, value))
            if value != stated:
                raise InputError(f"zones {first} and {label} differ in {name}")
    owned = [bus for _, own, _ in told for bus in own]
    if odd := sorted({bus for _, _, shared in told for bus in shared if owned.count(bus) != 1}):
        raise InputError(f"the shared bus {listing(odd)} is not in exactly one zone")
    pairs = zip(comm.share(list(labels)), zones, strict=True)
    held = tuple(Area(label, z.instance.net, z.own, z.shared) for label, z in pairs)
    areas = Areas(held[0].net.name, labels, held, comm)
    return ZoneData(areas, ()).with_instances(zone.instance for zone in zones)


def _in_common(zone: SavedZone) -> tuple[dict[str, Any], list[int], list[int]]:
    """What must be the same in all zones; then its own and all of its shared buses."""
    instance, net = zone.instance, zone.instance.net
    cuts, ids = net.interfaces, net.buses.id
    common = {
        "their periods": (instance.periods, instance.period_hours),
        "their base_mva": net.base_mva,
        "their reserve": instance.reserve.tolist(),
        "their penalties": instance.penalties,
        "their interfaces": [
            each.tolist() for each in (cuts.id, cuts.lower, cuts.upper, cuts.penalty)
        ],
    }
    for total in (each for each in instance.totals if each.is_shared):
        figures = total.lower, total.upper, total.penalty
        common[f"the {total.label}"] = [total.id, *(each.tolist() for each in figures)]
    return common, ids[zone.own & zone.shared].tolist(), ids[zone.shared].tolist()
