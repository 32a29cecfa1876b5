"""The Result of a commitment, and its schedule in Egret's ModelData."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.json_fields import restored, written
from pyomo_dopf.grid.commitment.egret_writer import egret_data, names_of
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.network_json import CODECS
from pyomo_dopf.results import store
from pyomo_dopf.results.model_data import Filler
from pyomo_dopf.results.model_data_units import fill_units
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class CommitmentResult(Result):
    """A Result with a schedule, and the instance that it is for."""

    instance: Instance | None = field(default=None, repr=False)

    @property
    def commitment(self) -> "DataFrame":
        """1 where a generator is on, generators by periods."""
        return self._by_period("schedule", "on")

    def save(self, directory: PathLike) -> None:
        """Write `result.json`, with the instance in it, and a CSV file a table."""
        store.save(self, directory, instance=written(self.instance, CODECS))

    @classmethod
    def _restored(cls, record: Record, saved: Any) -> "CommitmentResult":
        instance = restored(Instance | None, saved, CODECS, "instance")
        network = instance and (instance.case or instance.net)
        return cls(**vars(replace(record, network=network)), instance=instance)

    def to_model_data(self, network: Network | None = None) -> Any:
        """A new ModelData of the instance, with the schedule in the fields that Egret fills."""
        from egret.data.model_data import ModelData

        if network is not None or "schedule" not in self.tables:
            cause = "takes no other network" if network else f"has no schedule: it is {self.status}"
            raise InputError(f"this result {cause}")
        if self.instance is None:
            raise InputError(
                "this result lacks its instance: it is of split files, or release 0.1.0 saved it"
            )
        data = egret_data(self.instance)
        net = self.instance.net
        net = replace(net, branches=replace(net.branches, rate_c=self.instance.emergency))
        Filler(data, self, net, partial(names_of, self.instance)).fill_grid()
        fill_units(data, self.instance, self.tables)
        return ModelData(data)
