"""What an instance meant to release 0.1.0, whose checkpoints hold a digest of that problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.grid.commitment.egret_penalties import STATED_ONLY
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.penalties import SHORTFALL_PRICE, Penalties
from pyomo_dopf.grid.costs import SHED_PRICE
from pyomo_dopf.grid.network import Network

MEANING = "each zone holds a share of the reserve, and penalties apply only with soft limits"
# Per unit, for a line of UnitCommitment.jl that has no limit.
_UNLIMITED = 1e7


def earlier_meanings(instance: Instance, soft_limits: bool) -> Iterator[Instance]:
    """The instance, as read and with no limits applied, in each way that it was once solved.

    Soft limits had one price for all branches and none for interfaces. A version 1 checkpoint
    may be of a model with or without the `violation_penalty` of Egret's elements.
    """
    own, case = instance.penalties, instance.case or instance.net
    system = (case.source or {}).get("system", {})
    is_converted, is_read = bool(system.get(STATED_ONLY)), "time_keys" in system
    is_stated = "reserve_shortfall_cost" in system and not is_converted
    shortfall = own.shortfall if is_stated else SHORTFALL_PRICE
    penalties, overload = Penalties(idle_shortfall=shortfall), np.inf
    if soft_limits:
        overload = case.branches.penalty.max(initial=0.0) if is_converted else own.overload
        shed = float(np.max(own.shed)) if "load_mismatch_cost" in system else SHED_PRICE
        penalties = Penalties(shed, overload, shortfall)
    if is_read:
        instance = _with_earlier_ratings(instance, case, is_converted)
    net = instance.net
    has_own = np.isfinite([*net.branches.penalty, *net.interfaces.penalty]).any()
    for keeps_own in (False, True) if has_own and not is_converted else (False,):
        tables: dict[str, Any] = {}
        for name, usual in (("branches", overload), ("interfaces", np.inf)):
            prices = (table := getattr(net, name)).penalty
            tables[name] = replace(
                table, penalty=np.where(keeps_own & (prices < np.inf), prices, usual)
            )
        priced = replace(net, **tables)
        yield replace(instance, net=priced, penalties=penalties, zonal_reserve=True, notes=())


def _with_earlier_ratings(instance: Instance, case: Network, is_converted: bool) -> Instance:
    """Angle limits held, and a missing rating was a large number or the next lower one."""
    lines, read = instance.net.branches, case.active.branches
    normal, emergency = lines.rate_a, instance.emergency
    if is_converted:
        normal, emergency = (np.minimum(each, _UNLIMITED) for each in (normal, emergency))
    else:
        names = map(str, lines.name)
        stated = {str(k): line for k, line in case.source["elements"].get("branch", {}).items()}
        given = (stated[name].get("rating_short_term") or np.inf for name in names)
        short_term = np.array([each if np.isscalar(each) else np.inf for each in given], float)
        lower = np.where(np.isinf(short_term), normal, short_term / case.base_mva)
        emergency = np.where(np.isinf(emergency), lower, emergency)
    lines = replace(lines, rate_a=normal, angle_min=read.angle_min, angle_max=read.angle_max)
    return replace(instance, net=replace(instance.net, branches=lines), emergency=emergency)
