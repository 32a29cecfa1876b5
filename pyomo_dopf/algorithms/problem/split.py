"""Takes a Pyomo model apart into agents and the linear links between them.

Each top-level block is an agent, unless the caller names them. The linear constraints outside the
agents, lazy ones too, are the links; variables there make up one more agent. A variable that
several agents use is copied, and the copies are linked. An agent that is alone takes over the links
that sparse factors handle better.

Under MPI each process's model has only its own blocks. Links of the same name are one link: the
processes state the same bounds, and their bodies, constants included, add up.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms, stated_constraints
from pyomo_dopf.algorithms.problem.lazy_rows import (
    LazyConstraint,
    lazy_constraints,
    refresh_families,
)
from pyomo_dopf.algorithms.problem.link_sums import LinkSums, NeighbourSums
from pyomo_dopf.algorithms.problem.ownership import Ownership
from pyomo_dopf.algorithms.problem.row_set import RowSet
from pyomo_dopf.algorithms.problem.structure import (
    LONG_ROW,
    MANY_LINKS,
    MANY_LONG_ROWS,
    Places,
    Structure,
)
from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection, spread, stack
from pyomo_dopf.solvers.bounds import as_bounds
from pyomo_dopf.solvers.program import Program, compile_program


def whole(block: Any) -> Structure:
    """A block as one agent, with no links."""
    return Structure.alone(Agent.of(block), block, cost_terms(block)[1])


def split(
    model: Any,
    comm: Communicator = SERIAL,
    workers: int = 1,
    agents: Sequence[Any] | None = None,
    by_neighbours: bool = False,
) -> Structure:
    """A model as agents and links. `agents` lists each one's block, or blocks.

    With `by_neighbours`, a link's terms go only to the processes in it. Lazy links rule that out.
    """
    owners = Ownership(model, agents)
    refresh_families(model)
    lazy = [each for block in owners.outside for each in lazy_constraints(block, descend=False)]
    stated = compile_program(owners.outside_constraints())
    groups = [stated.variables, *(each.family.variables for each in lazy)]
    homes = [np.array([owners.of(v) for v in group], dtype=np.int64) for group in groups]
    members: list[Agent] = []
    places: list[list[Places]] = []
    for number, cost in enumerate(owners.costs()):
        positions = [np.flatnonzero(home == number) for home in homes]
        linked = [
            [group[k] for k in at.tolist()] for group, at in zip(groups, positions, strict=True)
        ]
        agent = _agent(owners, number, cost, [v for each in linked for v in each], stated)
        # A model with nothing in it still has its hub.
        is_last = number == owners.hub and not members
        if agent.size or agent.program.constant or len(agent.rows) or is_last:
            members.append(agent)
            places.append(list(zip(positions, map(agent.program.columns.of, linked), strict=True)))

    if comm.size == 1 and len(members) == 1:
        is_own = np.diff(stated.matrix.indptr) <= LONG_ROW
        if np.count_nonzero(~is_own) >= MANY_LONG_ROWS:
            members[0], stated = _taken_over(members[0], stated, is_own | True, lazy, places[0][0])
            lazy = []
        elif np.count_nonzero(is_own) >= MANY_LINKS:
            members[0], stated = _taken_over(members[0], stated, is_own, [], places[0][0])
    sums = _neighbours(stated, comm) if by_neighbours and comm.size > 1 and not lazy else None
    constraints, matrix, lower, upper = matched(stated, comm, sums)
    matrices = [
        spread(matrix[:, at[0][0]], at[0][1], agent.size)
        for agent, at in zip(members, places, strict=True)
    ]
    copied, on_copies = _copies(members, comm)
    if copied:
        matrices = [stack(pair) for pair in zip(matrices, on_copies, strict=True)]
    zeros = np.zeros(len(copied))
    links = RowSet([*constraints, *copied], np.append(lower, zeros), np.append(upper, zeros), lazy)
    family_places = [[at[family + 1] for at in places] for family in range(len(lazy))]
    sign = cost_terms(model)[1]
    return Structure(
        members, matrices, links, family_places, comm, workers, model, sign, stated, neighbours=sums
    )


def _taken_over(
    agent: Agent, links: Program, rows: Bools, lazy: list[LazyConstraint], places: Places
) -> tuple[Agent, Program]:
    """A lone agent with these links as its own rows, where sparse factors reach, and the others."""
    own, program = _only(links, rows), agent.program
    matrix = spread(own.matrix[:, places[0]], places[1], agent.size)
    program = replace(
        program,
        constraints=program.constraints + own.constraints,
        matrix=sparse.vstack([program.matrix, matrix], format="csr"),
        row_lower=np.append(program.row_lower, own.row_lower),
        row_upper=np.append(program.row_upper, own.row_upper),
    )
    return Agent(agent.name, program, agent.rows.lazy + lazy), _only(links, ~rows)


def _only(program: Program, rows: Bools) -> Program:
    return replace(
        program,
        constraints=list(compress(program.constraints, rows)),
        matrix=program.matrix[np.flatnonzero(rows)],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
    )


def _copies(agents: list[Agent], comm: Communicator) -> tuple[list[Any], list[Matrix]]:
    """A variable for each copy of it, and each agent's part of the links `original - copy = 0`."""
    first: dict[int, tuple[int, int]] = {}
    copied: list[Any] = []
    entries: list[list[tuple[int, int, int]]] = [[] for _ in agents]
    for number, agent in enumerate(agents):
        for column, variable in enumerate(agent.program.variables):
            home, its_column = first.setdefault(id(variable), (number, column))
            if home != number and not variable.fixed:
                entries[home].append((len(copied), its_column, 1))
                entries[number].append((len(copied), column, -1))
                copied.append(variable)
    if copied and comm.size > 1:
        raise InputError(f"{copied[0].name} is used in two blocks; under MPI, link copies of it")
    matrices = []
    for agent, own in zip(agents if copied else (), entries, strict=False):
        rows, columns, signs = np.array(own, dtype=np.int64).reshape(-1, 3).T
        matrices.append(sparse.csr_array((1.0 * signs, (rows, columns)), (len(copied), agent.size)))
    return copied, matrices


def _agent(
    owners: Ownership, number: int, cost: list[Any], linked: list[Any], stated: Program
) -> Agent:
    # A nonlinear constraint cannot be a link, so it goes to one of its blocks.
    curved = [c for c in stated.nonlinear_constraints if owners.of_expression(c.body) == number]
    if number == owners.hub:
        return Agent.compile("model", curved, quicksum(cost), [], linked)
    blocks = owners.groups[number]
    constraints = [row for block in blocks for row in stated_constraints(block)]
    lazy = [each for block in blocks for each in lazy_constraints(block)]
    return Agent.compile(blocks[0].name, constraints + curved, quicksum(cost), lazy, linked)


def _neighbours(stated: Program, comm: Communicator) -> NeighbourSums:
    """Sums over this process's own links, which stay in their order here."""
    row_of = {link.name: row for row, link in enumerate(stated.constraints)}
    shared = {}
    for rank, names in enumerate(comm.about("the names of the links").gather([list(row_of)])):
        if rank != comm.rank and (common := sorted(row_of.keys() & names)):
            shared[rank] = np.array([row_of[name] for name in common], dtype=np.int64)
    return NeighbourSums(comm, shared)


def matched(
    stated: Program, comm: Communicator, neighbours: NeighbourSums | None = None
) -> tuple[list[Any], Matrix, Floats, Floats]:
    """All processes' links in one order: our constraint (or None), our rows, and the bounds.

    With `neighbours`, they are only this process's links.
    """
    if comm.size == 1:
        return stated.constraints, stated.matrix, stated.row_lower, stated.row_upper
    mine = [(link.name, link.lb, link.ub) for link in stated.constraints]
    bounds: dict[str, tuple[float | None, float | None]] = {}
    for name, *ends in comm.about("the names and bounds of the links").gather(mine):
        if list(bounds.setdefault(name, (ends[0], ends[1]))) != ends:
            raise InputError(f"the link {name} has different bounds on different processes")
    if neighbours is not None:
        bounds = {name: bounds[name] for name, *_ in mine}
    row_of = {name: row for row, name in enumerate(bounds)}
    rows = np.array([row_of[name] for name, *_ in mine], dtype=np.int64)
    lower, upper = as_bounds(list(bounds.values()))
    constants = np.zeros(len(bounds))
    for side, shifted in ((lower, stated.row_lower), (upper, stated.row_upper)):
        finite = np.isfinite(shifted)
        constants[rows[finite]] = side[rows[finite]] - shifted[finite]
    constants = (neighbours or LinkSums(comm)).sum(constants, "the constants in the links")
    constraints: list[Any] = [None] * len(bounds)
    for row, link in zip(rows, stated.constraints, strict=True):
        constraints[row] = link
    matrix = sparse.csr_array(selection(rows, len(bounds)).T @ stated.matrix)
    return constraints, matrix, lower - constants, upper - constants
