"""Problems on the same agents and links, whose answers are the rays and bounds of a proof.

Those for rays have an optimum whatever the model, so any sound coordinator can solve them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.row_set import RowSet
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, link_units, row_squares, row_units
from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.base.matrices import beside
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.program import Program


def linear_agent(
    name: str,
    cost: Floats,
    bounds: tuple[Floats, Floats],
    matrix: Matrix,
    rows: tuple[Floats, Floats],
) -> Agent:
    """An agent with no Pyomo model behind it."""
    size = len(cost)
    program = Program(
        columns=Columns(),
        lower=bounds[0],
        upper=bounds[1],
        integer=np.zeros(size, dtype=bool),
        constant=0.0,
        linear=cost,
        quadratic=sparse.csr_array((size, size)),
        constraints=[None] * matrix.shape[0],
        matrix=matrix,
        row_lower=rows[0],
        row_upper=rows[1],
        nonlinear_constraints=[],
        nonlinear_cost=None,
    )
    return Agent(name, program)


def feasibility(structure: Structure, units: Units) -> tuple[list[Program], Units]:
    """The agents' programs with a point's length for their cost; with integers, no cost."""
    programs = []
    for agent, unit in zip(structure.agents, units.columns, strict=True):
        curvature = sparse.csr_array(
            sparse.diags_array((not structure.has_integers) / unit**2, shape=(agent.size,) * 2)
        )
        curvature.eliminate_zeros()
        programs.append(
            replace(agent.program, constant=0.0, linear=np.zeros(agent.size), quadratic=curvature)
        )
    return programs, Units(units.columns, units.generous)


def elastic(structure: Structure, units: Units) -> tuple[Structure, Units]:
    """Minimise the violation of the linear rows and links. The duals are a Farkas ray, if any is.

    A process that answers for some links has one more agent, with their slacks.
    """
    agents, matrices, columns = [], [], []
    for agent, matrix, unit in zip(
        structure.agents, structure.matrices, units.columns, strict=True
    ):
        rows, program = agent.rows, agent.program
        slacks = _slacks(rows, row_units(row_squares(agent.matrix, unit)))
        count = slacks.shape[1]
        bounds = np.pad(program.lower, (0, count)), np.append(program.upper, np.full(count, np.inf))
        cost = np.repeat([0.0, 1.0], [agent.size, count])
        widened = beside(agent.matrix, slacks)
        agents.append(linear_agent(agent.name, cost, bounds, widened, (rows.lower, rows.upper)))
        matrices.append(beside(matrix, sparse.csr_array((matrix.shape[0], count))))
        columns.append(np.append(unit, np.ones(count)))
    links = structure.links
    own = structure.sums.answers_for(len(links))
    slacks = _slacks(links, link_units(structure, units.columns), own)
    if count := slacks.shape[1]:
        bounds, none = (np.zeros(count), np.full(count, np.inf)), (np.zeros(0), np.zeros(0))
        no_rows = sparse.csr_array((0, count))
        agents.append(linear_agent("slacks", np.ones(count), bounds, no_rows, none))
        matrices.append(slacks)
        columns.append(np.ones(count))
    return _linked(structure, agents, matrices, (links.lower, links.upper)), Units(columns, columns)


def recession(structure: Structure, units: Units) -> tuple[Structure, Units]:
    """Minimise the linear cost over directions, one unit long, that no bound or curvature stops."""
    agents = []
    for agent, unit in zip(structure.agents, units.columns, strict=True):
        program = agent.program
        entries = np.diff(program.quadratic.indptr)
        is_curved = (entries == 1) & (program.quadratic.diagonal() != 0)
        lower, upper = _cone(program.lower, program.upper)
        bounds = np.maximum(lower, -unit) * ~is_curved, np.minimum(upper, unit) * ~is_curved
        flat = program.quadratic[np.flatnonzero((entries > 0) & ~is_curved)]
        matrix = sparse.vstack([sparse.csr_array(agent.matrix), flat], format="csr")
        lower, upper = (
            np.pad(side, (0, flat.shape[0])) for side in _cone(agent.rows.lower, agent.rows.upper)
        )
        agents.append(linear_agent(agent.name, program.linear, bounds, matrix, (lower, upper)))
    cone = _cone(structure.links.lower, structure.links.upper)
    return _linked(structure, agents, list(structure.matrices), cone), units


def relaxation(structure: Structure) -> Structure:
    """The rows that are held, with every integer variable continuous. Its cost is a bound."""
    agents = []
    for agent in structure.agents:
        program = replace(
            agent.with_rows(agent.program),
            integer=np.zeros(agent.size, dtype=bool),
            constraints=[None] * len(agent.rows),
        )
        agents.append(Agent(agent.name, program))
    links = structure.links
    return _linked(structure, agents, list(structure.matrices), (links.lower, links.upper))


def _slacks(rows: RowSet, unit: Floats, chosen: Bools | bool = True) -> Matrix:
    """A column for each bound of each chosen row, which relieves it by one unit."""
    below, above = (np.flatnonzero(np.isfinite(side) & chosen) for side in (rows.lower, rows.upper))
    row, entries = np.append(below, above), np.append(unit[below], -unit[above])
    return sparse.csr_array((entries, (row, np.arange(len(row)))), (len(rows), len(row)))


def _cone(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(np.isfinite(lower), 0.0, lower), np.where(np.isfinite(upper), 0.0, upper)


def _linked(
    structure: Structure, agents: list[Agent], matrices: list[Matrix], bounds: tuple[Floats, Floats]
) -> Structure:
    links = RowSet([None] * len(bounds[0]), *bounds, [])
    return Structure(
        agents,
        matrices,
        links,
        comm=structure.comm,
        workers=structure.workers,
        neighbours=structure.neighbours,
    )
