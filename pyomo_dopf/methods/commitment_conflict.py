"""Words for what makes a commitment infeasible."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.errors import listing
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.methods.infeasibility import ADVICE
from pyomo_dopf.models import zonal_isf

_NAMED = 3


def lack_of_capacity(instance: Instance, susceptance: str) -> str:
    """The first period and island that cannot balance whatever runs, in words; else ""."""
    net, grid = instance.net, DcGrid.of(instance.net, susceptance)
    units = instance.units
    least = np.reshape([np.where(u.fixed == 1, u.pmin, 0.0) for u in units], (-1, instance.periods))
    most = np.reshape([u.pmax * (u.fixed != 0) for u in units], (-1, instance.periods))
    for t in range(instance.periods):
        now = replace(net, generators=replace(net.generators, pmin=least[:, t], pmax=most[:, t]))
        totals = supply_range(now, grid.island, len(grid.references), instance.load[:, t])
        if message := shortfall(totals, net.buses.id[grid.references], net.base_mva):
            return f"in period {t + 1}, {message}"
    return ""


def explain(
    m: Any,
    instance: Instance,
    conflict: tuple[tuple[Any, Any], ...],
    labels: tuple[Any, ...],
    comm: Communicator,
) -> str:
    """The message for a model's rows in conflict, with the weightiest lines and outages named."""
    net, found = instance.net, []
    lost = zonal_isf.felt_outages(m, comm)
    for rank, (component, index) in enumerate(conflict):
        block = component.parent_block()
        if isinstance(component, LazyConstraint):
            for branch, outage, period in zonal_isf.limit_rows(component, np.array([index]), lost)[
                1
            ].tolist():
                after = f" after the loss of {net.branch_label(outage)}" if outage >= 0 else ""
                found.append((rank, f"{net.branch_label(branch)}{after}", period))
        elif component.local_name == "flow_limits":
            found.append((rank, net.branch_label(block.data.rows["branches"][index[0]]), index[-1]))
        elif component.local_name == "interface_limits":
            found.append((rank, f"interface {net.interfaces.label(index[0])}", index[1]))
        elif component.local_name == "spinning_reserve":
            found.append((rank, f"the reserve of zone {labels[block.data.number]}", index))
    first: dict[str, int] = {}
    for _, limit, period in sorted(comm.gather(found)):
        first.setdefault(limit, period)
    if not first:
        return f"no schedule meets the demand within the units' ramps and minimum times; {ADVICE}"
    culprits = listing((f"{limit} (period {t + 1})" for limit, t in first.items()), most=_NAMED)
    return f"no schedule meets the limits of {culprits}; {ADVICE}"
