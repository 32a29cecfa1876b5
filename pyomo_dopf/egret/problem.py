"""The problem that Egret's data and the keywords of its model generators pose."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.egret import slack
from pyomo_dopf.egret.named_model import with_egret_names
from pyomo_dopf.egret.shared import without_angle_limits
from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.grid.readers import read
from pyomo_dopf.grid.writers.egret_writer import element_names, to_egret
from pyomo_dopf.methods.run import check_values
from pyomo_dopf.results.result import Result


@dataclass(frozen=True, eq=False)
class Problem:
    """The network as it was read, and as it is `posed` to a method or a model."""

    net: Network
    posed: Network
    slack_at: slack.Where | None = None

    @classmethod
    def of(
        cls,
        model_data: Any,
        pw_cost_model: str = "delta",
        ptdf_options: Mapping[str, Any] | None = None,
        base_point: Any = None,
        options: dict[str, Any] | None = None,
        is_secure: bool = False,
    ) -> "Problem":
        """The problem of the data, once the keywords that cannot move its optimum are checked.

        Those of the `options` of `solve` that change the case are taken out, and applied. The
        data's contingencies count only if it `is_secure`.
        """
        require_choice("pw_cost_model", pw_cost_model, ("delta", "epi"))
        if (ptdf_options or {}).get("branch_kv_threshold") is not None:
            raise InputError(
                "ptdf_options: branch_kv_threshold is not supported; every limit holds"
            )
        if base_point is not None and getattr(base_point, "name", base_point) != "FLATSTART":
            raise InputError(
                f"base_point {base_point} is not supported; solve_lopf linearises at a solution"
            )
        load_scale, security, profile = (
            (options or {}).pop(name, None) for name in ("load_scale", "security", "profile")
        )
        net = posed(read(model_data), profile)
        if load_scale is not None:
            check_values({"load_scale": load_scale})
            net = net.scale_load(load_scale)
        if security is None and not is_secure and net.active.branches.guarded.any():
            warnings.warn(
                f"{net.name}: its contingencies are passed over, as in Egret; "
                "solve_scopf guards against them",
                stacklevel=3,
            )
            security = False
        guarded = posed(net, security=security)
        # Contingencies that are passed over stay in the data.
        return cls(net if security is False else guarded, guarded)

    def with_angle_limits(self, wanted: bool) -> "Problem":
        """The problem with the limits on angle differences only if they are wanted."""
        return self if wanted else replace(self, posed=without_angle_limits(self.posed))

    def with_slack(self, wanted: bool, where: slack.Where = "buses") -> "Problem":
        """The problem with Egret's feasibility slack, if it is wanted."""
        if not wanted:
            return self
        return replace(self, posed=slack.with_slack(self.posed, where), slack_at=where)

    def with_idle_generators(self, wanted: bool) -> "Problem":
        """The problem in which generators out of service take part with no output, if wanted."""
        units = self.posed.generators
        off = ~units.in_service
        if not (wanted and off.any()):
            return self
        if self.posed.horizon is not None:
            raise InputError("keep_vars_for_out_of_service_elements needs data of one period")
        idle: dict[str, Any] = {
            name: np.where(off, 0.0, getattr(units, name))
            for name in ("pmin", "pmax", "qmin", "qmax")
        }
        idle["cost"] = [
            PolynomialCost((0.0,)) if out else cost
            for out, cost in zip(off, units.cost, strict=True)
        ]
        idle["q_cost"] = [
            None if out else cost for out, cost in zip(off, units.q_cost, strict=True)
        ]
        units = replace(units, **idle, in_service=np.ones_like(off))
        return replace(self, posed=replace(self.posed, generators=units))

    def areas(self, given: Any) -> Any:
        """The `areas` option, with bus numbers for Egret's bus names."""
        if not isinstance(given, Mapping):
            return given
        ids = dict(zip(element_names(self.net, "buses"), self.net.buses.id.tolist(), strict=True))
        return {ids.get(bus, bus): label for bus, label in given.items()}

    def result(self, found: Result) -> Result:
        """The result of the posed network, as one of the network that was read."""
        found = slack.without_slack(found, self.net)
        return replace(found, network=self.net, fingerprint=self.net.fingerprint)

    def created(self, model: Any) -> tuple[Any, Any]:
        """What a `create_` function returns: the model of `posed`, and a copy of the data."""
        from egret.data.model_data import ModelData

        self.remark()
        units = self.net.generators
        for outputs in filter(None, map(model.component, ("pg", "qg"))):
            for number in units.id[~units.in_service].tolist():
                if number in outputs:
                    outputs[number].bounds = None, None
                    outputs[number].fix(0.0)
        return with_egret_names(model, self.net), ModelData(self.data())

    def data(self) -> dict[str, Any]:
        """A copy of the data."""
        return to_egret(self.net)

    def gather_slack(self, data: dict[str, Any]) -> None:
        """In solved data, give the system the slack that is the system's."""
        if self.slack_at == "system":
            buses = data["elements"]["bus"].values()
            used = [bus.pop("p_balance_violation", 0.0) for bus in buses]
            data["system"]["p_balance_violation"] = slack.total(used)

    def remark(self) -> None:
        """Pass on the reader's notes, where `solve` is not called to do so."""
        for note in self.net.notes:
            warnings.warn(f"{self.net.name}: {note}", stacklevel=4)
