"""A Pyomo model as a star: each block is a node, and the centre holds the variables they share.

A node works on its own copy of the central variables that it uses, and reports `outputs @ copy`.
The nodes agree when their outputs, stacked, equal `fit @ y` for the centre's values y.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Objective, is_fixed, quicksum, value
from scipy import linalg, sparse

from pyomo_dopf.algorithms.problem.components import stated_constraints
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints
from pyomo_dopf.algorithms.problem.ownership import Ownership, lies_in
from pyomo_dopf.algorithms.problem.row_set import dual_suffix
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.qcqp import Qcqp, compile_qcqp


@dataclass(frozen=True, eq=False)
class Report:
    """What a node tells the centre: `matrix @ variables`, each row through one of its `channels`.

    The distance between two reports is the node's penalty, so the rows also set the weights.
    Messages call the node by `name`, or else by its block's.
    """

    variables: list[Any]
    matrix: Floats
    channels: Ints
    name: str = ""


NO_REPORT = Report([], np.zeros((0, 0)), np.zeros(0, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Spoke:
    """One compiled node. Its first variables are copies of the centre's `columns`."""

    name: str
    program: Qcqp
    columns: Ints
    outputs: Floats
    channels: Ints


class Star:
    """The top-level blocks of a model, around its top-level variables.

    A block pays its terms of the objectives, and its `cost` if the model has no objective of its
    own. Costs are divided by `price`. A central variable that a block's report leaves out is
    reported as it is. Top-level constraints and costs form one more node.
    """

    def __init__(self, model: Any, report: Callable[[Any], Report], price: float = 1.0) -> None:
        for lazy in lazy_constraints(model):
            raise InputError(f"{lazy.name}: a star takes no lazy constraints")
        owners = Ownership(model)
        blocks = [block for (block,) in owners.groups]
        costs = [quicksum(terms) for terms in owners.costs()]
        if not list(model.component_data_objects(Objective, active=True, descend_into=False)):
            for number, block in enumerate(blocks):
                if block.component("cost") is None:
                    raise InputError(
                        f"{block.name} has no expression `cost`, and the model no objective"
                    )
                costs[number] = costs[number] + block.cost
        self.model, self.price, self.centre = model, price, Columns()
        self.spokes = [
            self._spoke(block, stated_constraints(block), cost / price, report(block))
            for block, cost in zip(blocks, costs, strict=False)
        ]
        self._constant = 0.0
        if (loose := list(owners.outside_constraints())) or not is_fixed(costs[-1]):
            self.spokes.append(self._spoke(None, loose, costs[-1] / price, NO_REPORT))
        else:
            self._constant = value(costs[-1]) / price

        self.sizes = np.array([len(spoke.outputs) for spoke in self.spokes])
        ends = np.cumsum(self.sizes).tolist()
        self.parts = [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]
        copies = selection(np.concatenate([s.columns for s in self.spokes]), len(self.centre))
        outputs = sparse.block_diag([spoke.outputs for spoke in self.spokes], format="csr")
        self.fit = sparse.csr_array(outputs @ copies)

    def _spoke(self, block: Any, constraints: Iterable[Any], cost: Any, report: Report) -> Spoke:
        check_alone()
        constraints = list(constraints)
        program = compile_qcqp(constraints, cost, report.variables)
        rest = program.variables[len(report.variables) :]
        foreign = [variable for variable in rest if not lies_in(variable, block)]
        for variable in foreign:
            if variable.parent_block() is not self.model:
                raise InputError(
                    f"{variable.name} is used outside its block; nodes may share only the "
                    "model's top-level variables"
                )
        shared = [*report.variables, *foreign]
        if not shared:
            raise InputError(f"{block or self.model} shares no variable with the centre")
        if foreign:
            program = compile_qcqp(constraints, cost, shared)
        return Spoke(
            "the model's own constraints" if block is None else report.name or block.name,
            program,
            self.centre.of(shared),
            linalg.block_diag(report.matrix, np.eye(len(foreign))) if foreign else report.matrix,
            np.pad(report.channels, (0, len(foreign))),
        )

    def values(self) -> Floats:
        """The values that the central variables have now."""
        return np.array([variable.value or 0.0 for variable in self.centre.variables], dtype=float)

    def assess(self, y: Floats, points: list[Floats]) -> tuple[float, float]:
        """The cost, and the worst violation of any node once it takes the centre's values."""
        cost, excess = self._constant, []
        for spoke, point in zip(self.spokes, points, strict=True):
            rows = spoke.program.rows(_agreed(spoke, y, point))
            cost += rows[0]
            excess += [rows[1:], -rows[1 : spoke.program.equalities + 1]]
        return self.price * cost, largest(np.concatenate(excess))

    def publish(self, y: Floats, points: list[Floats], duals: list[Floats] | None = None) -> None:
        """Write a point, and the multipliers of the nodes' rows, into the Pyomo model."""
        for spoke, point in zip(self.spokes, points, strict=True):
            spoke.program.load(_agreed(spoke, y, point))
        suffix = dual_suffix(self.model)
        if suffix is not None:
            suffix.clear_all_values()
            for spoke, multipliers in zip(self.spokes, duals or (), strict=False):
                suffix.update(spoke.program.constraint_duals(self.price * multipliers))


def _agreed(spoke: Spoke, y: Floats, point: Floats) -> Floats:
    return np.concatenate([y[spoke.columns], point[len(spoke.columns) :]])
