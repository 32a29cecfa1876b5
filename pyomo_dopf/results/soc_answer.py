"""From a point of the cone relaxation and its prices to a verified Answer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.operating_point import Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.ac_answer import ac_tables, point_cost
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.storage import simultaneous_use
from pyomo_dopf.results.tables import element_tables
from pyomo_dopf.results.verify_soc import RelaxedPoint, excess_loss, relaxed_power, verify_soc

NO_AC_POINT = "the cost is a lower bound, and the point is no AC solution"


@dataclass(frozen=True, eq=False)
class SocAnswer(Answer):
    """The objective stays the solver's bound. The point's cost only confirms it."""

    def verdict(self) -> Outcome:
        return replace(super().verdict(), objective=self.outcome.objective)


def soc_answer(
    net: Network,
    outcome: Outcome,
    relaxed: RelaxedPoint,
    prices: Prices,
    tolerance: float,
    *,
    overload: Floats,
    soft_limits: bool,
) -> Answer:
    """The answer of a point over `net.active`, checked against the relaxed equations."""
    active, point, products = net.active, relaxed.point, relaxed.products
    violation = verify_soc(net, relaxed, overload)
    tables = ac_tables(net, point, relaxed_power(active, relaxed), prices, {}, overload)
    lost = net.base_mva * excess_loss(active, relaxed)
    own = {"angle": np.degrees(np.angle(products)), "excess_loss": lost}
    tables["branches"] |= element_tables(net, branches=own)["branches"]
    del tables["buses"]["va"]
    details: dict[str, Any] = {"relaxation": NO_AC_POINT}
    details |= simultaneous_use(net.name, tables, outcome.status is Status.SOLVED)
    cost, size = point_cost(net, point, overload, soft_limits, tolerance)
    return SocAnswer(outcome, violation, tolerance, tables, details, cost, size, network=net)
