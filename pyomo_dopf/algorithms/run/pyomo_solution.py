"""What a driver loaded into a model, as a Solution that `model.solutions` takes."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix, Var, value
from pyomo.core.base.block import SubclassOf
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint
from pyomo_dopf.algorithms.run.pyomo_arguments import SUFFIXES
from pyomo_dopf.base.arrays import Floats, Ints

# Disjuncts too, whose variables are still in use after a transformation.
_ANY_BLOCK = SubclassOf(Block)


def _variables(model: Any) -> list[Any]:
    return list(model.component_data_objects(Var, descend_into=_ANY_BLOCK))


def _suffix(model: Any, name: str) -> Any:
    """A suffix that takes values in; an empty mapping if the model has none of that name."""
    found = model.component(name)
    return found if isinstance(found, Suffix) and found.import_enabled() else {}


def every_lazy_constraint(model: Any) -> list[LazyConstraint]:
    """A model's lazy constraints, active or not."""
    return [c for c in model.component_objects(Constraint) if isinstance(c, LazyConstraint)]


class Symbols(SymbolMap):
    """The components of a solution. Its lazy rows are written only when Pyomo comes to load it."""

    def __init__(self) -> None:
        self.byObject: dict[int, str] = {}
        self.aliases: dict[str, Any] = {}
        self.default_labeler = None
        self.found: dict[str, Any] = {}
        self.rows: dict[str, tuple[LazyConstraint, int]] = {}
        self.needed: list[tuple[LazyConstraint, Ints, Floats | None, Ints]] = []

    def defer(self, lazy: LazyConstraint) -> None:
        """Keep what a solve left in a lazy constraint, to be loaded with the solution."""
        duals = None if lazy._prices is None else lazy.duals
        written = lazy.added[[key in lazy for key in lazy.added.tolist()]]
        self.needed.append((lazy, lazy.added, duals, written))

    @cached_property
    def bySymbol(self) -> dict[str, Any]:
        for lazy, keys, duals, written in self.needed:
            lazy._record(keys, duals)
            lazy._rows(written)
        return self.found | {name: lazy._rows([key])[0] for name, (lazy, key) in self.rows.items()}


def loaded_solution(block: Any, named: bool) -> tuple[Any, Symbols]:
    """The values that are not stale, with their duals and reduced costs.

    Symbols are the components' names if `named`, so that a copy of the model can load them too.
    """
    model, solution, symbols = block.model(), Solution(), Symbols()
    solution._cuid = False

    def symbol(component: Any) -> str:
        name = component.name if named else str(id(component))
        symbols.found[name] = component
        return name

    solution.variable = variables = {
        symbol(each): {"Value": each.value} for each in _variables(model) if not each.stale
    }
    for variable, cost in _suffix(model, "rc").items():
        variables.get(symbol(variable), {})["Rc"] = cost
    solution.objective = {
        symbol(goal): {"Value": value(goal, exception=False)}
        for goal in block.component_data_objects(Objective, active=True)
    }
    solution.constraint = constraints = {}
    for row, dual in _suffix(model, "dual").items():
        constraints[name := symbol(row)] = {"Dual": dual}
        if isinstance(row.parent_component(), LazyConstraint):
            symbols.rows[name] = row.parent_component(), symbols.found.pop(name).index()
    return solution, symbols


class Held:
    """All that a solve may load into a model, to be put back afterwards.

    Until then the model has the given suffixes, so that the driver fills them.
    """

    def __init__(self, block: Any, suffixes: Iterable[str]) -> None:
        self.model = model = block.model()
        self.variables = [(each, each.value, each.stale) for each in _variables(model)]
        held = (model.component(name) for name in SUFFIXES)
        self.suffixes = [(each, list(each.items())) for each in held if isinstance(each, Suffix)]
        self.lazy = [
            (each, each.added, each.duals, each._prices, set(each._data))
            for each in every_lazy_constraint(block)
        ]
        self.lent = [name for name in dict.fromkeys(suffixes) if not hasattr(model, name)]
        for name in self.lent:
            model.add_component(name, Suffix(direction=Suffix.IMPORT))

    def put_back(self) -> None:
        """Leave the model as it was."""
        for name in self.lent:
            self.model.del_component(name)
        for variable, number, stale in self.variables:
            variable.set_value(number, skip_validation=True)
            variable.stale = stale
        for suffix, entries in self.suffixes:
            suffix.clear()
            suffix.update(entries)
        for lazy, added, duals, prices, written in self.lazy:
            lazy.added, lazy.duals, lazy._prices = added, duals, prices
            for key in lazy._data.keys() - written:
                del lazy._data[key]
