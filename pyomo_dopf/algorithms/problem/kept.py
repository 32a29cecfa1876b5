"""A compiled model that stays on its block, and follows the changes that only move bounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from operator import is_, is_not
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import Objective

from pyomo_dopf.algorithms.problem.components import require_readable
from pyomo_dopf.algorithms.problem.lazy_rows import refresh_families
from pyomo_dopf.algorithms.problem.parameters import MovingRows, Outdated, Parameters
from pyomo_dopf.algorithms.problem.snapshot import Snapshot
from pyomo_dopf.algorithms.problem.split import matched
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, units_of
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import magnitudes_times
from pyomo_dopf.solvers.bounds import column_bounds
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.refusals import UNREADABLE

_SLOT = "_dopf_kept"
# The units are estimated again once a bound has grown or shrunk by this factor.
_DRIFT = 8.0
# Built again, a row differs by no more than this share of its terms.
_SAME_ROW = 1e-11


class Kept:
    """A structure as just compiled, with its units. A copy or a pickle of its block drops it.

    `settings` is all else that the driver's use of it depends on. `price` is as for `units_of`.

    Attributes:
        memory: What the driver wants back, such as its back end or its last point. It is
            forgotten when the units change much.
    """

    def __init__(
        self, structure: Structure, units: Units, settings: Any, price: float | None = None
    ) -> None:
        self.structure, self.units, self.settings, self._price = structure, units, settings, price
        self.memory: Any = None
        self._snapshot = Snapshot(structure.model.model())
        self._sized_at = self._bound_sizes()

    def __reduce__(self) -> tuple[Callable[[], None], tuple[()]]:
        return _nothing, ()

    def leave(self) -> None:
        """Stay on the block for its next solve, unless part of it is still Pyomo's expressions."""
        if not any(agent.program.is_nonlinear for agent in self.structure.agents):
            vars(self.structure.model)[_SLOT] = self

    @staticmethod
    def on(block: Any) -> "Kept | None":
        """What the block's last solve left."""
        return getattr(block, "__dict__", {}).get(_SLOT)

    @staticmethod
    def take(block: Any, settings: Any, comm: Communicator = SERIAL) -> "Kept | None":
        """Take it off the block, brought up to date; None on all processes if any cannot."""
        kept = getattr(block, "__dict__", {}).pop(_SLOT, None)
        if comm.about("whether the model has changed").largest(
            kept is None or kept.structure.model is not block or kept.settings != settings
        ):
            return None
        kept.structure.comm = comm
        require_readable(block)
        refresh_families(block)
        try:
            programs = kept._programs_now()
        except (Outdated, InputError, RecursionError, *UNREADABLE):
            # The compiler will say what is wrong, if anything is.
            programs = None
        is_other = comm.about("whether the model has changed").largest(programs is None)
        return None if is_other or not kept._move(programs) else kept

    @property
    def _programs(self) -> list[Program]:
        """The agents' programs, and last that of this process's stated links, if it has one."""
        links = self.structure.stated_links
        return [agent.program for agent in self.structure.agents] + ([links] if links else [])

    @cached_property
    def _reading(self) -> tuple[Parameters, list[MovingRows]]:
        """Where the Params sit. It takes as long as compiling, so it waits for a second solve."""
        parameters = Parameters(self._snapshot)
        for goal in self.structure.model.component_data_objects(Objective, active=True):
            parameters.freeze(goal)
        return parameters, [MovingRows(each.constraints, parameters) for each in self._programs]

    @cached_property
    def _places(self) -> list[Ints]:
        """Where each agent's variables are among the snapshot's."""
        place = {id(variable): k for k, variable in enumerate(self._snapshot.variables)}
        try:
            return [
                np.array([place[id(v)] for v in agent.program.variables], dtype=np.int64)
                for agent in self.structure.agents
            ]
        except KeyError:
            raise Outdated from None

    def _programs_now(self) -> list[Program]:
        before, now = self._snapshot, Snapshot(self.structure.model.model())
        same_params = len(before.params) == len(now.params) and all(
            map(is_, before.params, now.params)
        )
        if not (same_params and before.states_the_same(now)):
            raise Outdated
        parameters, moving = self._reading
        values = _numbers(now.values)
        if any(before.values[k] != now.values[k] for k in np.flatnonzero(parameters.rigid)):
            raise Outdated
        programs = [rows.moved(p, values) for rows, p in zip(moving, self._programs, strict=True)]
        loose = np.zeros(len(now.variables), dtype=bool)
        for old, new in zip(before.bounds, now.bounds, strict=True):
            if not all(map(is_, old, new)):
                loose |= np.fromiter(map(is_not, old, new), bool)
            if not native_types.issuperset(map(type, new)):
                loose |= [type(bound) not in native_types for bound in new]
        for number, places in enumerate(self._places):
            programs[number] = _rebounded(programs[number], np.flatnonzero(loose[places]))
        self._snapshot = now
        return programs

    def _move(self, programs: list[Program]) -> bool:
        """Give the structure these bounds, and its lazy rows theirs; False if those rows differ."""
        structure = self.structure
        if structure.stated_links:
            structure.stated_links = programs.pop()
            structure.links.move_stated(*matched(structure.stated_links, structure.comm)[2:])
        followed = [structure.links.follow_families(self._has_links)]
        for number, (agent, program) in enumerate(zip(structure.agents, programs, strict=True)):
            rows, agent.program, agent.fallbacks = agent.rows, program, {}
            rows.move_stated(program.row_lower, program.row_upper)
            followed.append(rows.follow_families(partial(self._has_rows, number)))
            if agent.solver is not None:
                agent.solver.set_row_bounds(np.arange(len(rows)), rows.lower, rows.upper)
        sizes = self._bound_sizes()
        drifted = np.any((sizes > _DRIFT * self._sized_at) | (self._sized_at > _DRIFT * sizes))
        outdated, drifted = structure.comm.about("whether the model has changed").max(
            np.array([not all(followed), drifted], dtype=float)
        )
        if outdated:
            return False
        if drifted:
            self._sized_at = sizes
            self._renew_units()
        structure.restart(structure.points)
        structure.start_rows(None)
        return True

    def _probe(self, number: int) -> Floats:
        """A point of an agent at which no change of coefficients cancels."""
        x, unit = self.structure.agents[number].x, self.units.columns[number]
        return (np.abs(x) + unit) * (2 + np.cos(np.arange(len(x)) + number / 7))

    def _has_rows(self, number: int, family: int, rows: Ints, matrix: Matrix) -> bool:
        agent, x = self.structure.agents[number], self._probe(number)
        return _agree(matrix, x[agent.family_columns[family]], (agent.matrix @ x)[rows])

    def _has_links(self, family: int, rows: Ints, matrix: Matrix) -> bool:
        structure = self.structure
        points = [self._probe(number) for number in range(len(structure.agents))]
        held = np.sum([m @ x for m, x in zip(structure.matrices, points, strict=True)], axis=0)
        return _agree(matrix, structure.gathered(family, points), held[rows])

    def _bound_sizes(self) -> Floats:
        links, programs = self.structure.links, [a.program for a in self.structure.agents]
        sides = [side[: len(links.constraints)] for side in (links.lower, links.upper)]
        sides += [side for p in programs for side in (p.lower, p.upper, p.row_lower, p.row_upper)]
        return np.abs(np.concatenate(sides))

    def _renew_units(self) -> None:
        old, new = self.units, units_of(self.structure.without_lazy_rows(), self._price)
        ratios = np.append(
            np.concatenate(new.columns) / np.concatenate(old.columns), new.cost / old.cost
        )
        if self.structure.comm.about("whether the model has changed").largest(
            np.abs(np.log(ratios)).max()
        ) > np.log(_DRIFT**2):
            self.memory = None
        self.units = new


def _agree(matrix: Matrix, x: Floats, values: Floats) -> bool:
    return bool(np.all(np.abs(matrix @ x - values) <= _SAME_ROW * magnitudes_times(matrix, x)))


def _nothing() -> None:
    return None


def _numbers(values: list[Any]) -> Floats:
    """The values of Params; NaN for one that has none, or holds no number."""
    if {float, int, np.float64}.issuperset(map(type, values)):
        return np.array(values, dtype=float)
    return np.array([each if isinstance(each, Real) else np.nan for each in values], dtype=float)


def _rebounded(program: Program, columns: Ints) -> Program:
    """The program with these variables' bounds read again."""
    if not len(columns):
        return program
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns], upper[columns], _ = column_bounds([program.variables[k] for k in columns])
    return replace(program, lower=lower, upper=upper)
