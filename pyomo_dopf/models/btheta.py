"""DC optimal power flow on bus angles."""

from typing import Any

from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.angles import Angles
from pyomo_dopf.models.problems.opf import optimal_power_flow


def build(
    net: Network,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    security: Any = None,
    profile: Any = None,
) -> Any:
    """The model, with `pd`, `pg`, `va`, `balance` and `limit` indexed by the case's own ids.

    Args:
        net: The network.
        susceptance: `matpower` or `powermodels`.
        soft_limits: Whether to price load shedding and overloads.
        security: True to survive the loss of any one branch, or the branches' ids, or a file of
            them. By default, the outages that the case lists.
        profile: The demand by hour: a file or a table, or a list of scales. Every index then ends
            in the period, from 0.
    """
    whole = Decomposition(posed(net, profile, security), susceptance)
    return optimal_power_flow(Angles(whole), soft_limits)
