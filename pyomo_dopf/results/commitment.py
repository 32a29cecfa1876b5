"""The Result of a commitment, and its schedule in Egret's ModelData."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.commitment.egret_writer import add_loads, egret_data, elements_of
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.egret_elements import series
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
            for row, element in enumerate(elements_of(data, instance, kind, table)):
                element |= {key: series(values[row]) for key, values in columns.items()}

        net, pg, fixed = (
            instance.net,
            figures("schedule", "pg"),
            figures("schedule", "commitment_cost"),
        )
        cost, on, reserve = (figures("schedule", column) for column in ("cost", "on", "reserve"))
        for g, (unit, element) in enumerate(
            zip(instance.units, elements_of(data, instance, "generator", "generators"), strict=True)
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
        if len(self.tables["overloads"]["branch"]) or np.isfinite(net.branches.penalty).any():
            beyond = (np.abs(flows) - net.base_mva * net.branches.rate_a[:, None]).clip(min=0)
            fill("branch", "branches", pf_violation=np.copysign(beyond, flows))
        if "injected" in self.tables["prices"]:
            add_loads(data, instance, "injected", -figures("prices", "injected"))
        if "interface_flows" in self.tables:
            cuts, crossing = net.interfaces, figures("interface_flows", "pf")
            fill("interface", "interfaces", pf=crossing)
            if np.isfinite(cuts.penalty).any():
                within = crossing.T.clip(net.base_mva * cuts.lower, net.base_mva * cuts.upper).T
                fill("interface", "interfaces", pf_violation=crossing - within)
        if "dc_flows" in self.tables:
            fill("dc_branch", "dc_lines", pf=figures("dc_flows", "pf"))
        if "storage" in self.tables:
            capacity = net.base_mva * np.where(
                net.storage.energy_max > 0, net.storage.energy_max, 1
            )
            fill(
                "storage",
                "storage",
                p_charge=figures("storage", "charge"),
                p_discharge=figures("storage", "discharge"),
                state_of_charge=figures("storage", "energy") / capacity[:, None],
                operational_cost=figures("storage", "cost"),
            )
        if "reserve_requirement" in data["system"]:
            data["system"]["reserve_shortfall"] = series(self.tables["periods"]["shortfall"])
