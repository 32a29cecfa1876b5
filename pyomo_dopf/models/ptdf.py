"""DC optimal power flow on shift factors, with lazy line limits."""

from typing import Any

from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.shift_factors import ShiftFactorForm
from pyomo_dopf.models.problems.opf import optimal_power_flow


def build(
    net: Network,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    security: Any = None,
    profile: Any = None,
) -> Any:
    """The model, with `pd`, `pg`, `balance` by reference bus, and the lazy `limit`.

    A limit is `limit["branch", id]` or `limit["interface", id]`. Arguments as in `btheta.build`.
    """
    whole = Decomposition(posed(net, profile, security), susceptance)
    return optimal_power_flow(ShiftFactorForm(whole), soft_limits)
