"""Which of an instance's limits may be passed."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.penalties import Penalties
from pyomo_dopf.grid.costs import SHED_PRICE

SHORTFALL_PRICE = 1_000.0
"""With soft limits, the $/MWh of reserve that is lacking."""


def with_limits(instance: Instance, soft_limits: bool, hard_limits: bool = False) -> Instance:
    """The instance with the penalties that apply: its own, more of them, or none."""
    if soft_limits and hard_limits:
        raise InputError("limits cannot be both soft and hard")
    if hard_limits:
        return _hardened(instance)
    return _softened(instance) if soft_limits else instance


def _hardened(instance: Instance) -> Instance:
    net = instance.net
    lines = replace(net.branches, penalty=np.full(len(net.branches), np.inf))
    cuts = replace(net.interfaces, penalty=np.full(len(net.interfaces), np.inf))
    net = replace(net, branches=lines, interfaces=cuts)
    totals = tuple(replace(total, penalty=total.penalty + np.inf) for total in instance.totals)
    return replace(instance, net=net, penalties=Penalties(), totals=totals)


def _softened(instance: Instance) -> Instance:
    own, net = instance.penalties, instance.net
    penalties = own._replace(
        shed=own.shed if own.sheds else SHED_PRICE,
        shortfall=own.shortfall if np.isfinite(own.shortfall) else SHORTFALL_PRICE,
    )
    prices = np.where(np.isinf(net.branches.penalty), own.overload, net.branches.penalty)
    net = replace(net, branches=replace(net.branches, penalty=prices))
    return replace(instance, net=net, penalties=penalties)
