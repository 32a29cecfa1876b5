"""Which of an instance's limits may be passed."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.commitment.instance import Instance


def with_limits(instance: Instance, soft_limits: bool, hard_limits: bool) -> Instance:
    """The instance with the penalties that apply. Under `hard_limits` there are none."""
    if soft_limits and hard_limits:
        raise InputError("limits cannot be both soft and hard")
    if not hard_limits:
        return instance
    net = instance.net
    lines = replace(net.branches, penalty=np.full(len(net.branches), np.inf))
    cuts = replace(net.interfaces, penalty=np.full(len(net.interfaces), np.inf))
    return replace(instance, net=replace(net, branches=lines, interfaces=cuts))
