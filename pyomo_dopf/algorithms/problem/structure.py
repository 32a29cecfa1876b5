"""A Pyomo model taken apart into agents and the linear links between them.

Each top-level block is an agent, unless the caller names them. The linear constraints outside the
agents, lazy ones too, are the links; variables there make up one more agent. A variable that
several agents use is copied, and the copies are linked.

Under MPI each process's model has only its own blocks. Links of the same name are one link: the
processes state the same bounds, and their bodies, constants included, add up.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms, stated_constraints
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints
from pyomo_dopf.algorithms.problem.ownership import Ownership
from pyomo_dopf.algorithms.problem.row_set import RowSet, dual_suffix
from pyomo_dopf.algorithms.run.checkpoint import signature_of
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, largest
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection, spread, stack
from pyomo_dopf.base.progress import State
from pyomo_dopf.solvers.program import Program, as_bounds, compile_program

T = TypeVar("T")
R = TypeVar("R")


class Structure:
    """`links.lower <= Σ matrices[j] @ agents[j].x <= links.upper`, summed over all processes."""

    def __init__(
        self,
        model: Any,
        comm: Communicator = SERIAL,
        workers: int = 1,
        agents: Sequence[Any] | None = None,
    ) -> None:
        self.model, self.comm, self.workers = model, comm, workers
        self.sign = cost_terms(model)[1]
        owners = Ownership(model, agents)
        lazy = [each for block in owners.outside for each in lazy_constraints(block, descend=False)]
        stated = compile_program(
            row for block in owners.outside for row in stated_constraints(block, descend=False)
        )
        groups = [stated.variables, *(each.family.variables for each in lazy)]
        homes = [np.array([owners.of(v) for v in group], dtype=np.int64) for group in groups]
        self.agents: list[Agent] = []
        # For each agent and each group of variables: their positions there, and its columns.
        self._places: list[list[tuple[Ints, Ints]]] = []
        for number, cost in enumerate(owners.costs()):
            positions = [np.flatnonzero(home == number) for home in homes]
            linked = [
                [group[k] for k in at.tolist()] for group, at in zip(groups, positions, strict=True)
            ]
            agent = _agent(owners, number, cost, [v for each in linked for v in each], stated)
            if agent.size or agent.program.constant or len(agent.rows):
                self.agents.append(agent)
                self._places.append(
                    list(zip(positions, map(agent.program.columns.of, linked), strict=True))
                )

        constraints, matrix, lower, upper = _matched(stated, comm)
        self.matrices = self._divided(matrix, 0)
        copies = self._link_copies()
        zeros = np.zeros(len(copies))
        self.links = RowSet(
            [*constraints, *copies], np.append(lower, zeros), np.append(upper, zeros), lazy
        )
        self.duals: Floats | None = None

    def _divided(self, matrix: Matrix, group: int) -> list[Matrix]:
        """Each agent's columns of rows that are stated on one group of variables."""
        return [
            spread(matrix[:, places[group][0]], places[group][1], agent.size)
            for agent, places in zip(self.agents, self._places, strict=True)
        ]

    def _link_copies(self) -> list[Any]:
        first: dict[int, tuple[int, int]] = {}
        pairs, copied = [], []
        for number, agent in enumerate(self.agents):
            for column, variable in enumerate(agent.program.variables):
                home = first.setdefault(id(variable), (number, column))
                if home[0] != number and not variable.fixed:
                    pairs.append((*home, number, column))
                    copied.append(variable)
        if copied and self.comm.size > 1:
            raise InputError(
                f"{copied[0].name} is used in two blocks; under MPI, link copies of it"
            )
        for number, agent in enumerate(self.agents if pairs else ()):
            rows = sparse.lil_array((len(pairs), agent.size))
            for row, (owner, column, other, its_column) in enumerate(pairs):
                if number in (owner, other):
                    rows[row, column if number == owner else its_column] = 1 - 2 * (number == other)
            self.matrices[number] = stack([self.matrices[number], rows.tocsr()])
        return copied

    def each(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Do something for each agent, in `workers` threads."""
        if self.workers == 1:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self.workers) as pool:
            return list(pool.map(work, items))

    def add_links(self, family: int, keys: Ints) -> None:
        """Take in some rows of one top-level family."""
        if len(keys):
            parts = self._divided(self.links.take(family, keys), family + 1)
            self.matrices = [stack(pair) for pair in zip(self.matrices, parts, strict=True)]

    def start_rows(self, state: State | None) -> None:
        """Take in the lazy rows of an earlier solve, or those that the families start with."""
        for agent in self.agents:
            agent.start_rows(state)
        for family, keys in self.links.starting_rows(state.get("links") if state else None):
            self.add_links(family, keys)

    def saved_rows(self) -> State:
        """What `start_rows` needs to come back to the present rows."""
        rows = {name: keys for agent in self.agents for name, keys in agent.saved_rows().items()}
        return {**rows, "links": self.links.saved()}

    def add_violated(self, tol: float) -> tuple[int, float]:
        """Take in the lazy rows and links violated at the agents' points.

        Returns their number and the worst violation, over all processes.
        """
        count, worst = 0, 0.0
        if self.has_local_families:
            found = self.comm.gather(agent.add_violated(tol) for agent in self.agents)
            count, worst = sum(each[0] for each in found), max(each[1] for each in found)
        for family, lazy in enumerate(self.links.lazy):
            point = np.zeros(len(lazy.family.variables))
            for agent, places in zip(self.agents, self._places, strict=True):
                positions, columns = places[family + 1]
                point[positions] = agent.x[columns]
            keys, amounts = lazy.family.violated(point, tol, self.links.passed_over(family))
            self.add_links(family, keys)
            count, worst = count + len(keys), max(worst, largest(amounts))
        return count, worst

    @cached_property
    def has_local_families(self) -> bool:
        """Whether any agent of any process has lazy rows of its own."""
        return self.anywhere(lambda agent: bool(agent.rows.lazy))

    @cached_property
    def is_convex(self) -> bool:
        """Whether every block of every process is a continuous, convex quadratic program."""
        return not self.anywhere(lambda a: a.program.is_nonlinear or bool(a.program.integer.any()))

    def anywhere(self, test: Callable[[Agent], bool]) -> bool:
        """Whether a test holds for some agent of some process."""
        return bool(self.comm.largest(any(map(test, self.agents))))

    @property
    def local_rows(self) -> int:
        """How many lazy rows this process's agents hold."""
        return sum(agent.rows.lazy_count for agent in self.agents)

    def starting_prices(self) -> Floats:
        """The links' duals that the model's `dual` suffix holds; 0 for the others."""
        prices, suffix = np.zeros(len(self.links)), dual_suffix(self.model)
        for row, link in enumerate(self.links.constraints if suffix else ()):
            prices[row] = 0.0 if link is None else suffix.get(link, 0.0)
        prices = np.nan_to_num(prices)
        total, count = self.comm.sum(np.array([prices, prices != 0]))
        return self.sign * total / np.maximum(count, 1)

    def typical_price(self) -> float:
        """The size of a marginal cost: the mean, over the agents, of each one's median."""
        medians = []
        for program in (agent.program for agent in self.agents):
            slopes = np.abs(program.linear) + np.abs(program.quadratic.diagonal())
            medians += [np.median(slopes[slopes > 0])] if slopes.any() else []
        total, count = self.comm.sum(np.array([sum(medians), len(medians)], dtype=float))
        return float(total / count) if count else 1.0

    def signature(self, *words: str) -> str:
        """A digest that tells this process's problem from another."""
        parts: list[Any] = [*words, self.links.lower, self.links.upper]
        for agent in self.agents:
            program = agent.program
            parts += [
                agent.name,
                program.linear,
                program.quadratic.data,
                program.lower,
                program.upper,
            ]
            parts += [program.matrix.data, program.row_lower, program.row_upper]
        for lazy in (*self.links.lazy, *(each for a in self.agents for each in a.rows.lazy)):
            parts += [lazy.family.lower, lazy.family.upper]
        return signature_of(parts)

    def publish(self) -> None:
        """Write the agents' points and all duals into the Pyomo model."""
        for agent in self.agents:
            agent.publish(self.sign)
        duals = self.duals
        if duals is not None:
            duals = self.sign * np.pad(duals, (0, len(self.links) - len(duals)))
        self.links.publish(duals)


def _agent(
    owners: Ownership, number: int, cost: list[Any], linked: list[Any], stated: Program
) -> Agent:
    # A nonlinear constraint cannot be a link, so it goes to one of its blocks.
    curved = [c for c in stated.nonlinear_constraints if owners.of_expression(c.body) == number]
    if number == owners.hub:
        return Agent("model", curved, quicksum(cost), [], linked)
    blocks = owners.groups[number]
    constraints = [row for block in blocks for row in stated_constraints(block)]
    lazy = [each for block in blocks for each in lazy_constraints(block)]
    return Agent(blocks[0].name, constraints + curved, quicksum(cost), lazy, linked)


def _matched(stated: Program, comm: Communicator) -> tuple[list[Any], Matrix, Floats, Floats]:
    """All processes' links in one order: our constraint (or None), our rows, and the bounds."""
    if comm.size == 1:
        return stated.constraints, stated.matrix, stated.row_lower, stated.row_upper
    mine = [(link.name, link.lb, link.ub) for link in stated.constraints]
    bounds: dict[str, tuple[float | None, float | None]] = {}
    for name, *ends in comm.gather(mine):
        if list(bounds.setdefault(name, (ends[0], ends[1]))) != ends:
            raise InputError(f"the link {name} has different bounds on different processes")
    row_of = {name: row for row, name in enumerate(bounds)}
    rows = np.array([row_of[name] for name, *_ in mine], dtype=np.int64)
    lower, upper = as_bounds(list(bounds.values()))
    constants = np.zeros(len(bounds))
    for side, shifted in ((lower, stated.row_lower), (upper, stated.row_upper)):
        finite = np.isfinite(shifted)
        constants[rows[finite]] = side[rows[finite]] - shifted[finite]
    constants = comm.sum(constants)
    constraints: list[Any] = [None] * len(bounds)
    for row, link in zip(rows, stated.constraints, strict=True):
        constraints[row] = link
    matrix = sparse.csr_array(selection(rows, len(bounds)).T @ stated.matrix)
    return constraints, matrix, lower - constants, upper - constants
