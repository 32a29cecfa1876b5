"""A model of ours that also answers to the names that Egret's users reach for."""

from typing import Any

from pyomo.core import ConcreteModel
from pyomo.core.base.var import IndexedVar

from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.writers.egret_writer import element_names


class _Model(ConcreteModel):
    """Its `obj` is its `objective`, until it is given one of its own."""

    def __getattr__(self, name: str) -> Any:
        if name == "obj":
            return self.objective
        return super().__getattr__(name)


class _ByName(IndexedVar):
    """Indexed by ids, for which names may stand."""

    ids: dict[str, int]

    def _id(self, index: Any) -> Any:
        if isinstance(index, tuple) and index:
            return self._id(index[0]), *index[1:]
        return self.ids.get(index, index) if isinstance(index, str) else index

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(self._id(index))

    def __contains__(self, index: Any) -> bool:
        return bool(super().__contains__(self._id(index)))


def with_egret_names(model: Any, net: Network) -> Any:
    """The same model, with `obj`, and with `pg` and `qg` by the generators' names too."""
    if type(model) is ConcreteModel:
        model.__class__ = _Model
    ids = dict(zip(element_names(net, "generators"), net.generators.id.tolist(), strict=True))
    for name in ("pg", "qg"):
        if type(outputs := model.component(name)) is IndexedVar:
            outputs.__class__, outputs.ids = _ByName, ids
    return model
