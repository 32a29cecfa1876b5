"""The natural size of each variable and of the cost, read from the data.

Every estimate is a ratio of the model's own numbers, so it follows any change of units. A row with
a right side b says that its variables are about |b / a|, and a row with none passes sizes on from
one variable to another. An agent looks at its own columns only; a link's size is a sum over agents.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.size_graph import NOISE, SizeGraph, logs
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats, Matrix, power_of_two
from pyomo_dopf.solvers.base import FAR, BlockSolver
from pyomo_dopf.solvers.equilibrated import Equilibrated
from pyomo_dopf.solvers.program import Program

# A right side is a residue below these shares of its row's terms, as demands or caps size those.
_BESIDE_DEMANDS, _BESIDE_CAPS = np.log(1e-5), np.log(1e-12)
# Below these shares of its row, an entry tells nothing of a typical size, or of any size.
_MINOR, _RESIDUE = 1e-5, 1e-11
# A cost that is least this many sizes away is linear, as far as the rows let the variable go.
_REACH = np.log(1e4)


@dataclass(frozen=True, eq=False)
class Units:
    """Sizes of each agent's variables, and of one term of the cost.

    Where bounds and right sides disagree, as when 10⁸ stands for no bound, `columns` has the
    smaller size and `generous` the larger. `cost` is a typical term, and `least_cost` the smallest.
    """

    columns: list[Floats]
    generous: list[Floats]
    cost: float = 1.0
    least_cost: float = 1.0

    def widened(self, structure: Structure) -> "Units":
        """The generous sizes throughout."""
        return Units(self.generous, self.generous, *_cost_units(structure, self.generous))


def units_of(structure: Structure, cost: float | None = None) -> Units:
    """Estimate the sizes. `cost` is that of the cost's terms, if the caller knows it."""
    if structure.comm.private:
        return _units_alone(structure, cost)
    programs = [agent.program for agent in structure.agents]
    lower, upper, slope, curvature = map(
        np.concatenate,
        zip(*((p.lower, p.upper, p.linear, p.quadratic.diagonal()) for p in programs), strict=True),
    )
    whole, ends = SizeGraph(structure), np.cumsum([len(p.linear) for p in programs])[:-1]
    bounds = _telling_bounds(whole, lower, upper)
    by_bounds = np.fmax(*bounds)
    box = np.where(np.isfinite(upper - lower), by_bounds, np.nan)
    forced = np.where(lower > 0, bounds[0], np.where(upper < 0, bounds[1], np.nan))
    near = np.fmax(*np.where(bounds < np.log(FAR), bounds, np.nan))
    caps = np.where(box < np.log(FAR), box, np.nan)
    graph, wider = _telling_entries(whole, caps, np.array([logs(slope), logs(curvature) / 2]))
    # What a variable must be at least, or else where its own cost is least.
    own = graph.forget_residues(forced, forced, ~graph.admits_zero, _BESIDE_DEMANDS)
    own = graph.forget_residues(own, near, ~graph.is_far, _BESIDE_CAPS)
    minima = logs(slope) - logs(curvature)
    own = np.fmax(own, _within_reach(graph, minima, logs(slope), own, near))
    by_rows = graph.spread(own, graph.right_sides, keep=False)
    generous = np.fmax(by_rows, graph.spread(by_bounds))
    if graph.comm.largest(bool(np.isfinite(graph.right_sides[graph.admits_zero]).any())):
        # However many small caps there are, a demand must be met.
        demands = np.where(graph.admits_zero, np.nan, graph.right_sides)
        generous = np.fmax(generous, wider.spread(own, demands, keep=False))
    if graph.comm.largest(len(wider.entry) > len(graph.entry)):
        # A variable may yet have to be large enough for its minor entries to count.
        generous = np.fmax(generous, wider.spread(own, graph.right_sides, keep=False))
    generous = np.fmin(np.fmax(generous, np.where(np.isnan(own), minima, np.nan)), box)
    if graph.comm.largest(bool(graph.is_far.any())):
        by_rows = graph.spread(own, np.where(graph.is_far, np.nan, graph.right_sides), keep=False)
    by_bounds = graph.spread(near)
    typical = np.where(np.isnan(by_rows), graph.tamed(by_bounds), by_rows)
    is_noise = typical < caps + np.log(NOISE)
    typical = np.where((typical > box) | is_noise, box, typical)
    typical = np.fmax(
        np.minimum(graph.evened(typical, np.isnan(caps)), np.nan_to_num(box, nan=np.inf)),
        forced,
    )
    cost, least = (cost, cost) if cost else _cost_units(structure, np.split(np.exp(typical), ends))
    # Where the rows have no scale of their own, the cost sets one.
    by_cost = np.fmin(np.log(cost) - logs(slope), (np.log(cost) - logs(curvature)) / 2)
    typical = graph.spread(np.where(np.isnan(typical), by_cost, typical))
    typical = np.fmin(np.nan_to_num(typical), box)
    columns, wide = np.exp(typical), np.exp(np.fmax(typical, generous))
    return Units(np.split(columns, ends), np.split(wide, ends), cost, least)


def _units_alone(structure: Structure, cost: float | None) -> Units:
    """Each agent's own estimate, since sizes that pass along the links are its loads and bounds."""
    pairs = zip(structure.agents, structure.matrices, strict=True)
    own = [units_of(Structure([agent], [matrix], structure.links), cost) for agent, matrix in pairs]
    columns, generous = [each.columns[0] for each in own], [each.generous[0] for each in own]
    return Units(columns, generous, *((cost, cost) if cost else _cost_units(structure, columns)))


def _telling_bounds(graph: SizeGraph, lower: Floats, upper: Floats) -> Floats:
    """The sizes of the bounds, less each epsilon that stands for 0 as a variable's only bound."""
    bounds = logs(np.array([lower, upper]))
    top = np.fmax.reduce(np.append(bounds, graph.right_sides), initial=-np.inf)
    epsilon = min(graph.comm.largest(top), 0.0) + np.log(_MINOR)
    return np.where(np.isinf(upper - lower) & (bounds < epsilon), np.nan, bounds)


def _within_reach(
    graph: SizeGraph, minima: Floats, slopes: Floats, own: Floats, bounds: Floats
) -> Floats:
    """Where the variables' own costs are least, unless a faint curvature puts that far out."""
    if not graph.comm.largest(bool(np.any(np.isfinite(minima) & ~(minima < bounds + _REACH)))):
        return minima
    sizes = np.fmax(graph.spread(own, graph.right_sides, keep=False), graph.spread(bounds))
    terms = (sizes + slopes)[~np.isnan(sizes + slopes)]
    total, count = graph.comm.sum(np.array([terms.sum(), len(terms)]))
    if count:  # A variable in lazy rows alone has only the others' costs to go by.
        sizes = np.where(np.isnan(sizes), total / count - slopes, sizes)
    return np.where(minima > sizes + _REACH, np.nan, minima)


def _telling_entries(
    whole: SizeGraph, bounds: Floats, costs: Floats
) -> tuple[SizeGraph, SizeGraph]:
    """The graph without its minor entries, and without only the residues of rounding."""
    whole.balance(bounds, costs)
    shares = whole.shares(whole.balanced)
    # With no bound or cost to hold it, a column of residues is scaled up until they look real.
    is_loose = (np.isnan(bounds) & np.isnan(costs).all(axis=0))[whole.column]
    is_doubtful = is_loose & (whole.shares(np.zeros(whole.width)) < _RESIDUE)
    return whole.keeping((shares > _MINOR) & ~is_doubtful), whole.keeping(shares > _RESIDUE)


def row_squares(matrix: Matrix, columns: Floats) -> Floats:
    """The sum of each row's squared terms, at variables of these sizes."""
    if sparse.issparse(matrix):
        return np.asarray(matrix.power(2) @ columns**2)
    return np.einsum("ij,ij,j->i", matrix, matrix, columns**2)


def row_units(squares: Floats) -> Floats:
    """The size of each row, from `row_squares`; 1 for a row with no terms."""
    return np.where(squares > 0, np.sqrt(squares), 1.0)


def link_units(structure: Structure, columns: list[Floats], first: int = 0) -> Floats:
    """The size of each link from the `first` on."""
    pairs = zip(structure.matrices, columns, strict=True)
    return row_units(structure.sums.sizes(np.sum([row_squares(m[first:], u) for m, u in pairs], 0)))


def _cost_units(structure: Structure, columns: list[Floats]) -> tuple[float, float]:
    """The geometric mean of the agents' median terms, and the least term; 1 if there is none."""
    medians, least = [], np.inf
    for agent, unit in zip(structure.agents, columns, strict=True):
        program = agent.program
        terms = (np.abs(program.linear) + np.abs(program.quadratic.diagonal()) * unit) * unit
        if len(terms := terms[(terms > 0) & (program.lower < program.upper)]):
            medians.append(np.median(np.log(terms[terms >= _RESIDUE * terms.max()])))
            least = min(least, terms.min())
    comm = structure.comm.about("the size of the cost's terms")
    if comm.private:
        medians, least = np.log(power_of_two(np.exp(medians))).tolist(), float(power_of_two(least))
    total, count = comm.sum(np.array([sum(medians), len(medians)], dtype=float))
    inverse = comm.largest(1 / least)
    return (float(np.exp(total / count)), 1 / inverse) if count else (1.0, 1.0)


def solver_for(
    structure: Structure,
    number: int,
    units: Units,
    make: Callable[[Program], BlockSolver],
    leeway: float = 1.0,
) -> BlockSolver:
    """Give an agent the back end that `make` returns, equilibrated unless it is nonlinear.

    A nonlinear block stays in Pyomo's expressions, and Ipopt scales those itself.
    """
    agent = structure.agents[number]
    program = agent.program
    if program.is_nonlinear:
        return agent.attach(make(program))
    return agent.attach(Equilibrated(program, units.columns[number], units.cost, make, leeway))
