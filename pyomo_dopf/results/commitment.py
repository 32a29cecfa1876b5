"""The Result of a commitment, and its instance and schedule as Egret's ModelData."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.commitment.egret_data import PRICED_LOAD, series
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.egret_elements import copied
from pyomo_dopf.grid.writers.egret_writer import element_names, to_egret
from pyomo_dopf.results.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class CommitmentResult(Result):
    """A Result with a schedule, and the instance that it is for."""

    instance: Instance | None = field(default=None, repr=False)

    def _wide(self, table: str, column: str) -> "DataFrame":
        if table not in self.tables:
            raise InputError(f"the result has no schedule: it is {self.status}")
        return self.table(table).pivot(columns="period", values=column)

    @property
    def commitment(self) -> "DataFrame":
        """1 where a generator is on, generators by periods."""
        return self._wide("schedule", "on")

    @property
    def dispatch(self) -> "DataFrame":
        """Output in MW, generators by periods."""
        return self._wide("schedule", "pg")

    @property
    def prices(self) -> "DataFrame":
        """$/MWh at the chosen commitment, buses by periods."""
        return self._wide("prices", "lmp")

    def to_model_data(self, network: Network | None = None) -> Any:
        """A new ModelData of the instance, with the schedule in the fields that Egret fills."""
        from egret.data.model_data import ModelData

        if network is not None or self.instance is None or "schedule" not in self.tables:
            cause = "takes no other network" if network else f"has no schedule: it is {self.status}"
            raise InputError(f"this result {cause}")
        data = egret_data(self.instance)
        data["system"]["total_cost"] = self.objective
        self._fill(data, self.instance)
        return ModelData(data)

    def _fill(self, data: dict[str, Any], instance: Instance) -> None:
        def figures(table: str, column: str) -> Floats:
            return self.tables[table][column].reshape(-1, instance.periods)

        def fill(kind: str, table: str, **columns: Floats) -> None:
            for row, element in enumerate(_elements(data, instance, kind, table)):
                element |= {key: series(values[row]) for key, values in columns.items()}

        net, pg, fixed = (
            instance.net,
            figures("schedule", "pg"),
            figures("schedule", "commitment_cost"),
        )
        cost, on, reserve = (figures("schedule", column) for column in ("cost", "on", "reserve"))
        for g, (unit, element) in enumerate(
            zip(instance.units, _elements(data, instance, "generator", "generators"), strict=True)
        ):
            if "p_load" in element:
                columns = {
                    "p_load_shed": pg[g] - net.base_mva * unit.pmin,
                    "payment_revenue": -cost[g],
                }
            elif unit.thermal:
                columns = {
                    "pg": pg[g],
                    "commitment": on[g],
                    "commitment_cost": fixed[g],
                    "production_cost": cost[g] - fixed[g],
                }
                if "reserve_requirement" in data["system"]:
                    columns["reserve_supplied"] = reserve[g]
            else:
                columns = {"pg": pg[g], "production_cost": cost[g]}
            element |= {key: series(values) for key, values in columns.items()}
        lmp, load, shed, angles = (
            figures("prices", column) for column in ("lmp", "pd", "shed", "va")
        )
        # In Egret's DC models power flows towards the larger angle.
        angles = (data["system"].get("reference_bus_angle") or 0.0) - angles
        fill("bus", "buses", lmp=lmp, pl=load, p_balance_violation=shed, va=angles)
        flows = figures("flows", "pf")
        fill("branch", "branches", pf=flows)
        if len(self.tables["overloads"]["branch"]):
            beyond = (np.abs(flows) - net.base_mva * net.branches.rate_a[:, None]).clip(min=0)
            fill("branch", "branches", pf_violation=np.copysign(beyond, flows))
        fill("interface", "interfaces", pf=topology.interface_weights(net) @ flows)
        if "dc_flows" in self.tables:
            fill("dc_branch", "dc_lines", pf=figures("dc_flows", "pf"))
        if "reserve_requirement" in data["system"]:
            data["system"]["reserve_shortfall"] = series(self.tables["periods"]["shortfall"])


def _is_read(instance: Instance) -> bool:
    source = instance.case.source if instance.case else None
    return source is not None and "time_keys" in source["system"]


def _elements(
    data: dict[str, Any], instance: Instance, kind: str, table: str
) -> list[dict[str, Any]]:
    """The data's elements for the rows of one table of `instance.net`."""
    rows = getattr(instance.net, table)
    found = {str(name): element for name, element in (data["elements"].get(kind) or {}).items()}
    if kind == "generator":
        found = {
            f"{PRICED_LOAD}{name}": load for name, load in data["elements"].get("load", {}).items()
        } | found
    return [found[str(name)] for name in (rows.name if _is_read(instance) else rows.id)]


def _cut(data: Any, periods: int) -> None:
    for value in data.values():
        if isinstance(value, dict) and value.get("data_type") == "time_series":
            value["values"] = value["values"][:periods]
        elif isinstance(value, dict):
            _cut(value, periods)


def egret_data(instance: Instance) -> dict[str, Any]:
    """A copy of the data that an instance was read from, or new data for a generated one."""
    if instance.case is not None and _is_read(instance):
        data: dict[str, Any] = copied(instance.case.source)
        data["system"]["time_keys"] = data["system"]["time_keys"][: instance.periods]
        _cut(data, instance.periods)
        return data
    net, base, hours = instance.net, instance.net.base_mva, instance.period_hours
    net = replace(net, branches=replace(net.branches, rate_c=instance.emergency), source=None)
    data, branches = to_egret(net), element_names(net, "branches")
    data["system"] |= {
        "time_keys": [str(t + 1) for t in range(instance.periods)],
        "time_period_length_minutes": round(60 * hours),
        "reserve_requirement": series(base * instance.reserve),
    }
    loads = zip(element_names(net, "buses"), base * instance.demand, strict=True)
    data["elements"]["load"] = {
        f"load_{bus}": {"bus": bus, "in_service": True, "p_load": series(load)}
        for bus, load in loads
        if load.any()
    }
    if instance.outages:
        data["elements"]["contingency"] = {
            branches[q]: {"branch_contingency": branches[q]} for q in instance.outages
        }
    for unit, element in zip(
        instance.units, _elements(data, instance, "generator", "generators"), strict=True
    ):
        points = dict(
            zip((base * unit.power[0]).tolist(), (unit.cost[0] / hours).tolist(), strict=True)
        )
        element |= {
            "generator_type": "thermal" if unit.thermal else "renewable",
            "p_min": min(points),
            "p_max": max(points),
            "p_cost": {
                "data_type": "cost_curve",
                "cost_curve_type": "piecewise",
                "values": list(points.items()),
            },
        }
        if unit.thermal:
            starting, stopping = (base * (unit.pmin + (unit.switching_limits - unit.pmin) / hours))[
                :, 0
            ].tolist()
            element |= {
                "ramp_up_60min": float(base * unit.ramp_up / hours),
                "ramp_down_60min": float(base * unit.ramp_down / hours),
                "startup_capacity": starting,
                "shutdown_capacity": stopping,
                "min_up_time": hours * unit.min_up,
                "min_down_time": hours * unit.min_down,
                "initial_status": hours * unit.initial_periods,
                "initial_p_output": base * unit.initial_power,
                "startup_cost": [(hours * lag, cost) for lag, cost in unit.startup_costs],
                "shutdown_cost": unit.shutdown_cost,
            }
        elif np.ptp(unit.cost[0]) == 0 == unit.cost[0, 0]:
            element["p_cost"] = 0.0
        elif unit.cost[0, 0] * unit.pmax[0] == unit.cost[0, -1] * unit.pmin[0] and len(points) == 2:
            # Egret takes only a price for a unit that it does not commit.
            element["p_cost"] = float(
                np.diff(list(points.values()))[0] / (max(points) - min(points))
            )
    return data
