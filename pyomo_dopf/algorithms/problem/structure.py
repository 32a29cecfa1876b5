"""Agents and the linear links between them, as arrays: what every coordinator works on."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.link_sums import LinkSums, NeighbourSums
from pyomo_dopf.algorithms.problem.row_set import RowSet, dual_suffix
from pyomo_dopf.algorithms.problem.suffixes import forget_duals, imported_suffix
from pyomo_dopf.algorithms.problem.tangent import tangent_of
from pyomo_dopf.algorithms.run.checkpoint import entries_of, signature_of
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess, largest
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import spread, stack
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.solvers.native.cholesky import square, symmetric
from pyomo_dopf.solvers.native.patches import Patched
from pyomo_dopf.solvers.program import Program

MANY_LINKS = 200
"""From this many on, the links' dense algebra is most of a solve's time."""
LONG_ROW = 40
"""A row with more entries would fill sparse factors."""
MANY_LONG_ROWS = 700
"""From this many stated ones on, as over a long horizon, sparse factors beat dense ones."""
# The cosine from which two rows count as parallel.
_PARALLEL = 0.9999
T = TypeVar("T")
R = TypeVar("R")
Places: TypeAlias = tuple[Ints, Ints]
"""An agent's variables in a family: their positions there, and their columns in the agent."""


@dataclass(eq=False)
class Structure:
    """`links.lower <= Σ matrices[j] @ agents[j].x <= links.upper`, summed over all processes.

    `places` has each agent's variables in each lazy family of links. `sign` is -1 if the model
    maximises; the agents always minimise. `stated_links` are those of this process, as compiled.
    `duals` are the links'. With `neighbours`, a process holds only the links that it is in.
    """

    agents: list[Agent]
    matrices: list[Matrix]
    links: RowSet
    places: Sequence[list[Places]] = ()
    comm: Communicator = SERIAL
    workers: int = 1
    model: Any = None
    sign: float = 1.0
    stated_links: Program | None = None
    duals: Floats | None = None
    neighbours: NeighbourSums | None = None

    @cached_property
    def sums(self) -> LinkSums:
        """What adds up the processes' terms of each link."""
        return self.neighbours or LinkSums(self.comm)

    @classmethod
    def alone(cls, agent: Agent, model: Any = None, sign: float = 1.0) -> "Structure":
        """One agent, with no links."""
        links = RowSet([], np.zeros(0), np.zeros(0), [])
        return cls([agent], [np.zeros((0, agent.size))], links, model=model, sign=sign)

    def without_lazy_rows(self) -> "Structure":
        """Its like, as it was before it took any lazy row."""
        stated, count = self.links.constraints, len(self.links.constraints)
        links = RowSet(stated, self.links.lower[:count], self.links.upper[:count], [])
        agents = [Agent(agent.name, agent.program) for agent in self.agents]
        return Structure(
            agents,
            [m[:count] for m in self.matrices],
            links,
            comm=self.comm,
            neighbours=self.neighbours,
        )

    @contextmanager
    def restated(self, programs: Sequence[Program]) -> Iterator[None]:
        """For a while, give the agents these costs, bounds and bounds of their stated rows."""
        before = [agent.program for agent in self.agents]
        self._state(programs)
        try:
            yield
        finally:
            self._state(before)

    def _state(self, programs: Sequence[Program]) -> None:
        for agent, program in zip(self.agents, programs, strict=True):
            rows, count = agent.rows, len(program.row_lower)
            rows.lower = np.append(program.row_lower, rows.lower[count:])
            rows.upper = np.append(program.row_upper, rows.upper[count:])
            agent.program = program
        for name in ("is_convex", "has_integers"):
            vars(self).pop(name, None)

    @property
    def points(self) -> list[Floats]:
        """Each agent's point."""
        return [agent.x for agent in self.agents]

    def restart(self, points: list[Floats]) -> None:
        """Put the agents at these points, with no duals."""
        self.duals = None
        for agent, x in zip(self.agents, points, strict=True):
            agent.x = x
            agent.duals = agent.nonlinear_duals = agent.solution = None

    def link_values(self, points: list[Floats] | None = None) -> Floats:
        """What each link is worth at the agents' points, or at others."""
        pairs = zip(self.matrices, points or self.points, strict=True)
        return self.sums.sum(
            sum((m @ x for m, x in pairs), np.zeros(len(self.links))), "the links' terms"
        )

    def mismatch(self) -> float:
        """The worst violation of a link at the agents' points."""
        beyond = excess(self.link_values(), self.links.lower, self.links.upper)
        return self.sums.maxima("the residuals", beyond)[0]

    def multipliers(self) -> tuple[Floats, list[Floats]]:
        """The duals of the links and of each agent's rows; 0 where there is none yet."""
        local = [_padded(agent.duals, len(agent.rows)) for agent in self.agents]
        return _padded(self.duals, len(self.links)), local

    def each(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Do something for each agent, in `workers` threads."""
        if self.workers == 1:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self.workers) as pool:
            return list(pool.map(work, items))

    def add_links(self, family: int, keys: Ints, violations: Floats | None = None) -> None:
        """Take in some rows of one top-level family; with `violations`, those worth their cost."""
        if len(keys):
            is_crowded = violations is not None and len(self.links) >= MANY_LINKS
            # The rows' inner products would tell of a private agent's coefficients.
            compares = is_crowded and not self.comm.private
            choose = partial(_not_parallel, violations, self.comm) if compares else None
            rows = self.links.take(family, keys, choose)
            for number, (positions, columns) in enumerate(self.places[family]):
                own = spread(rows[:, positions], columns, self.agents[number].size)
                self.matrices[number] = stack([self.matrices[number], own])

    def gathered(self, family: int, vectors: list[Floats]) -> Floats:
        """A vector over each agent's columns as one over a top-level family's variables."""
        found = np.zeros(len(self.links.lazy[family].family.variables))
        for vector, (positions, columns) in zip(vectors, self.places[family], strict=True):
            found[positions] = vector[columns]
        return found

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
            told = self.comm.about("the count and the worst violation of new lazy rows")
            found = told.gather(agent.add_violated(tol) for agent in self.agents)
            count, worst = sum(each[0] for each in found), max(each[1] for each in found)
        for family in range(len(self.links.lazy)):
            keys, amounts = self.links.violated(family, self.gathered(family, self.points), tol)
            self.add_links(family, keys, amounts)
            count, worst = count + len(keys), max(worst, largest(amounts))
        return count, worst

    def was_clear(self) -> bool:
        """Whether the last `add_violated` saw no row out at all, on any process."""
        own = self.has_local_families and self.anywhere(lambda a: not all(a.rows.is_clear))
        return all(self.links.is_clear) and not own

    @cached_property
    def has_local_families(self) -> bool:
        """Whether any agent of any process has lazy rows of its own."""
        return self.anywhere(lambda agent: bool(agent.rows.lazy))

    @cached_property
    def is_convex(self) -> bool:
        """Whether every block of every process is a continuous, convex quadratic program."""
        return not self.anywhere(lambda a: a.program.is_nonlinear or bool(a.program.integer.any()))

    @property
    def is_smooth(self) -> bool:
        """Whether every block of every process is continuous, and has two derivatives."""
        return not self.anywhere(lambda agent: not agent.program.is_smooth)

    @cached_property
    def has_integers(self) -> bool:
        """Whether any block of any process has an integer variable."""
        return self.anywhere(lambda agent: bool(agent.program.integer.any()))

    def anywhere(self, test: Callable[[Agent], bool]) -> bool:
        """Whether a test holds for some agent of some process."""
        return bool(
            self.comm.about("what kind of program the blocks are").largest(
                any(map(test, self.agents))
            )
        )

    @property
    def lazy_count(self) -> int:
        """How many lazy rows and links are held, over all processes."""
        local = sum(agent.rows.lazy_count for agent in self.agents)
        return self.links.lazy_count + int(
            self.has_local_families and self.comm.about("the count of lazy rows").total(local)
        )

    def starting_prices(self) -> Floats:
        """The links' duals that the model's `dual` suffix holds; 0 for the others."""
        prices = np.zeros(len(self.links))
        if self.model is not None and (suffix := dual_suffix(self.model)) is not None:
            for row, link in enumerate(self.links.constraints):
                prices[row] = 0.0 if link is None else suffix.get(link, 0.0)
        prices = np.nan_to_num(prices)
        total, count = self.sums.sum(np.array([prices, prices != 0]), "the links' first prices")
        return self.sign * total / np.maximum(count, 1)

    def take_duals(self) -> bool:
        """Start from the model's `dual` suffix. True if it has a dual for every agent's row."""
        suffix = None if self.model is None else dual_suffix(self.model)
        self.duals = self.starting_prices()
        known = {id(row): dual for row, dual in (suffix or {}).items()}
        found = [agent.take_duals(known, self.sign) for agent in self.agents]
        return not self.comm.about("whether there are first prices").largest(
            not (known and all(found))
        )

    def signature(self, *words: str | Floats) -> str:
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
        matrices = [*self.matrices, *(agent.program.matrix for agent in self.agents)]
        for lazy in (*self.links.lazy, *(each for a in self.agents for each in a.rows.lazy)):
            parts += [lazy.family.lower, lazy.family.upper]
            matrices += lazy.family.defining_matrices()
        return signature_of(parts) + signature_of(entries_of(matrices))

    def load(self, outcome: Outcome) -> None:
        """Drop an earlier solve's duals from the model, and publish the point if there is one."""
        forget_duals(self.model)
        if not np.isnan(outcome.objective):
            self.publish()
            self._publish_reduced_costs()

    def _publish_reduced_costs(self) -> None:
        suffix = imported_suffix(self.model, "rc")
        if suffix is None or any(agent.duals is None for agent in self.agents):
            return
        prices = self.multipliers()[0]
        for agent, matrix in zip(self.agents, self.matrices, strict=True):
            tangent = tangent_of(agent)
            reduced = tangent.gradient - tangent.matrix.T @ tangent.duals - matrix.T @ prices
            # The copies of a variable add up.
            for variable, cost in zip(agent.program.variables, reduced.tolist(), strict=True):
                if not variable.fixed:
                    suffix[variable] = suffix.get(variable, 0.0) + self.sign * cost

    @collector_paused()
    def publish(self) -> None:
        """Write the agents' points and all duals into the Pyomo model."""
        for agent in self.agents:
            agent.publish(self.sign)
        self.links.publish(None if self.duals is None else self.sign * self.multipliers()[0])


def _not_parallel(violations: Any, comm: Communicator, rows: Matrix) -> Ints:
    """Of rows that are parallel, the one that cuts deepest; it usually makes the others hold."""
    products = square(rows.shape[0])
    Patched(rows).add_gram(products, np.ones(rows.shape[1]))
    products = comm.about("inner products of new links").sum(symmetric(products))
    lengths = np.sqrt(products.diagonal()).clip(min=1e-300)
    # In single precision, so that rounding does not choose between equal rows.
    order = np.argsort(-(violations / lengths).astype(np.float32), kind="stable")
    cosines = np.abs(products / lengths / lengths[:, None])[np.ix_(order, order)]
    return np.sort(order[np.tril(cosines, -1).max(axis=1) < _PARALLEL])


def _padded(duals: Floats | None, count: int) -> Floats:
    padded = np.zeros(count)
    if duals is not None:
        padded[: len(duals)] = duals
    return padded
