"""What an interior-point method holds from step to step, whatever its blocks are."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dopf.algorithms.interior.box import Box, Rows
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import State

# The barrier alone holds a variable with one bound within 1 / this many generous units of it.
_DAMPING = 0.1


class Iterate:
    """This process's variables `x` and `rows`, each agent's side by side, and the `links`.

    Each of the `blocks` has an `agent`, its places `columns` and `rows`, and the links `used`.
    `pairs` counts the bounds of all processes, and `key` names the entries of a state.
    """

    key = "newton"
    structure: Structure
    x: Box
    rows: Rows
    links: Rows
    blocks: Sequence[Any]
    comm: Communicator
    cost_unit: float
    pairs: float
    reduced_costs: Floats
    _generous: Floats

    @property
    def boxes(self) -> tuple[Box, Box, Box]:
        """This process's two boxes, and the links', which every process has."""
        return self.x, self.rows.w, self.links.w

    @cached_property
    def damping(self) -> Floats:
        """The push back toward a variable's only bound, for a unit of barrier weight.

        Without it the barrier drives both halves of a split variable, x⁺ - x⁻, to infinity.
        """
        lower, upper = self.x.barred.astype(float)
        return _DAMPING * (upper - lower) / self._generous

    def summed(self, meaning: str, parts: list[Floats], scalars: ArrayLike = ()) -> Floats:
        """Each link's sum over all blocks, followed by the sums of the scalars."""
        total = np.zeros(len(self.structure.links))
        for block, part in zip(self.blocks, parts, strict=True):
            total[block.used] += part
        return self.comm.about(meaning).sum(np.append(total, scalars))

    def right_sides(
        self, targets: Sequence[Floats | float], mu: float
    ) -> tuple[Floats, Floats, Floats]:
        """Those of the variables, the rows and the links in the Newton system.

        Each box aims at its targets of slack times multiplier, and the barrier weight at `mu`.
        """
        force = self.x.push(targets[0]) + mu * self.damping - self.reduced_costs
        return force, self.rows.right_side(targets[1]), self.links.right_side(targets[2])

    def direct(self, move: Floats, change: Floats, price_change: Floats) -> Floats:
        """Take a direction, and return the longest primal and dual steps along it."""
        self.direction = move, change, price_change
        shrinkage = self.x.direct(move), self.rows.direct(change), self.links.direct(price_change)
        most = self.comm.about("the longest step within the bounds").max(np.max(shrinkage, axis=0))
        return 1 / np.maximum(most, 1e-3)

    def predicted_mu(self, primal: float, dual: float) -> float:
        """The mean of slack times multiplier after steps of these lengths."""
        *own, shared = (box.products(primal, dual).sum() for box in self.boxes)
        return float(self.comm.about("the predicted gap").total(sum(own)) + shared) / self.pairs

    def advance(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        for part in (self.x, self.rows, self.links):
            part.advance(primal, dual)

    def state(self) -> State:
        """What `restore` needs, beside the structure's rows."""
        key = self.key
        saved = {key: self.links.saved(), f"{key}:price": np.array([self.cost_unit])}
        x, rows = self.x.saved(), self.rows.saved()
        for block in self.blocks:
            saved[f"{key}:x:{block.agent.name}"] = x[:, block.columns]
            saved[f"{key}:rows:{block.agent.name}"] = rows[:, block.rows]
        return saved

    def restore(self, state: State) -> None:
        """Go back to a saved point, whose costs may be in another unit."""
        if any(k not in state or state[k].shape != v.shape for k, v in self.state().items()):
            raise InputError("the warm start is from another model or partition")
        key, x, rows = self.key, self.x.saved(), self.rows.saved()
        for block in self.blocks:
            x[:, block.columns] = state[f"{key}:x:{block.agent.name}"]
            rows[:, block.rows] = state[f"{key}:rows:{block.agent.name}"]
        ratio = float(state[f"{key}:price"][0]) / self.cost_unit
        factors = np.array([ratio, 1.0, 1.0, ratio, ratio])[:, None]
        self.x.restore(x * factors[1:])
        self.rows.restore(rows * factors)
        self.links.restore(state[key] * factors)
