"""The components and buses that Ipopt solves from their Pyomo blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, quicksum
from pyomo.core.expr.visitor import identify_variables

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import (
    cost_terms,
    require_readable,
    stated_constraints,
)
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints, refresh_families
from pyomo_dopf.algorithms.problem.ownership import Ownership, lies_in
from pyomo_dopf.algorithms.run.coordinator import Stop
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.base.status import Status
from pyomo_dopf.methods.component.batch import Batch
from pyomo_dopf.models.built import built_component
from pyomo_dopf.models.forms.components.arrays import LINE_LINKS, QUANTITIES, Components
from pyomo_dopf.models.forms.components.blocks import Member
from pyomo_dopf.models.forms.components.form import ComponentForm, rating_prices
from pyomo_dopf.solvers.registry import make_solver

# Acceleration takes differences of iterates, and Ipopt's usual tolerances would drown them.
_IPOPT = {"tol": 1e-10, "bound_relax_factor": 0.0, "mu_init": 1e-3}
_LAZY_TOL = 1e-7
_ADVICE = "solve the model with method='central', or by dopf.admm"


def require_statement(model: Any, parts: Components) -> None:
    """Refuse a model that was not built as these components."""
    form = getattr(model, "form", None)
    if not isinstance(form, ComponentForm):
        raise InputError("the model must be one from pyomo_dopf.models.component.build")
    if _statement(form.arrays) != _statement(parts):
        raise InputError(
            f"the model {model.name} was built for another network, demand, preset or soft_limits"
        )


def _statement(parts: Components) -> tuple[Any, ...]:
    arrays = parts.slot[: parts.stated], parts.share[: parts.stated], parts.lines, parts.nodes
    numbers = (each.tobytes() for each in (*arrays, parts.overload_prices))
    return parts.squared, parts.injections, *numbers


def _require_blocks(model: Any) -> None:
    """Refuse what lies in no component or bus, and so would be lost."""
    form: ComponentForm = model.form
    require_readable(model, descend=False)
    if not form.is_joined_as_built(model) or lazy_constraints(model, descend=False):
        raise InputError(
            f"{model.name}: component-admm takes changes inside the blocks only, and the model's "
            f"own constraints or objective have changed; {_ADVICE}"
        )
    known = {id(member.block) for member in (*form.components, *form.nodes)}
    for block in model.component_data_objects(Block, descend_into=False):
        if block.active != (id(block) in known):
            flaw = "is not connected to a bus" if block.active else "is deactivated"
            raise InputError(f"the block {block.name} {flaw}")


def _adopted(model: Any) -> dict[int, list[Any]]:
    """A user's top-level constraints and objectives, by the id of the one block that each is on."""
    built, owners = set(map(id, model.form.built)), Ownership(model)
    found: dict[int, list[Any]] = {}
    for each in model.component_data_objects((Constraint, Objective), True, descend_into=False):
        if id(each.parent_component()) not in built:
            homes = set(map(owners.of, identify_variables(each.expr)))
            if len(homes) != 1 or owners.hub in homes:
                raise InputError(
                    f"{each.name}: component-admm takes changes inside the blocks only, and this "
                    f"is not on the variables of one block; {_ADVICE}"
                )
            found.setdefault(id(owners.groups[homes.pop()][0]), []).append(each)
    return found


class _Solver:
    """One block, whose links are drawn toward a target."""

    def __init__(self, member: Member, adopted: list[Any], options: Mapping[str, Any]) -> None:
        block, variables = member.block, list(member.variables.values())
        self.block, self.links = block, np.array(list(member.variables), dtype=np.int64)
        if not variables:
            raise InputError(f"{block.name} is changed, but nothing is linked to it; {_ADVICE}")
        goals = [each.sense * each.expr for each in adopted if each.ctype is Objective]
        rows = [*stated_constraints(block), *(each for each in adopted if each.ctype is Constraint)]
        cost = quicksum([block.cost, *cost_terms(block)[0], *goals])
        lazy = refresh_families(block)
        self.agent = agent = Agent.compile(block.name, rows, cost, lazy, variables)
        for variable in agent.program.variables:
            if not (variable.fixed or lies_in(variable, block)):
                raise InputError(
                    f"{block.name} uses {variable.name}, which is not its own; {_ADVICE}"
                )
        self.columns = agent.program.columns.of(variables)
        agent.start_rows()
        self.solver = agent.attach(make_solver(agent.program, "ipopt", options, penalised=True))
        self.solver.add_outputs(selection(self.columns, agent.size))
        device = built_component(block, "injected")
        self.devices = agent.program.columns.of(() if device is None else device.values())

    def solve(self, weight: Floats, target: Floats) -> tuple[Floats, float, str]:
        """Its links and its cost, and what went wrong if anything did."""
        self.solver.set_penalty(weight, target)
        while True:
            solution = self.agent.solve(np.inf)
            if solution.status is not Status.SOLVED:
                return target, 0.0, f"{self.agent.name}: {solution.message or solution.status}"
            if not self.agent.add_violated(_LAZY_TOL)[0]:
                return self.agent.x[self.columns], solution.objective, ""


class Fallback:
    """A model's changed blocks, or all of them. Their answers replace those of the kernels."""

    def __init__(self, model: Any, everything: bool, options: Mapping[str, Any] | None) -> None:
        self.model = model  # Its blocks live only as long as it does.
        self.form: ComponentForm = model.form
        self.parts, options = self.form.arrays_now(model), _IPOPT | dict(options or {})
        _require_blocks(model)
        adopted = _adopted(model)
        # Every process sets up every block, so that all of them refuse a bad one.
        self.components, self.nodes = (
            [
                _Solver(m, adopted.get(id(m.block), []), options)
                for m in members
                if (everything and m.variables) or m.changed or id(m.block) in adopted
            ]
            for members in (self.form.components, self.form.nodes)
        )
        self._all = self.components + self.nodes
        self.count = len(self._all)
        self.apart = np.zeros(len(self.parts), dtype=bool)
        self.apart[_links(self.components)] = True
        self._node_links = _links(self.nodes)

    def attach(self, batch: Batch) -> None:
        """Keep the blocks of the batch's process."""
        self.batch, self.comm, rank = batch, batch.comm, batch.comm.rank
        node_rank = batch.node_rank[self.parts.slot // QUANTITIES]
        self.components = [b for b in self.components if batch.link_rank[b.links[0]] == rank]
        self.nodes = [b for b in self.nodes if node_rank[b.links[0]] == rank]

    def _solve(self, blocks: list[_Solver], at: Ints, *vectors: Floats) -> float:
        """Solve blocks from (weight, target, answer) vectors in which link k is entry `at[k]`."""
        (weight, target, answer), total = vectors, 0.0
        failures: list[str] = []
        for block in blocks:
            entries = at[block.links]
            answer[entries], cost, failure = block.solve(weight[entries], target[entries])
            total += cost
            if failure:
                failures.append(failure)
        if self.comm.about("how many blocks failed").largest(len(failures)):
            raise Stop(Status.FAILED, self.comm.about("why a block failed").gather(failures)[0])
        return total

    def solve_components(self, target: Floats, x: Floats) -> float:
        """Put the components' links in `x`, and return their cost."""
        return self._solve(self.components, self.batch.number, self.batch.weight, target, x)

    def solve_nodes(self, target: Floats, z: Floats) -> float:
        """Put the buses' links in `z` and their prices in the batch, and return their cost."""
        batch, links = self.batch, self._node_links
        if not len(links):
            return 0.0
        # A bus's links may lie with several processes.
        places = np.flatnonzero(batch.number[links] >= 0)
        entries = batch.number[links[places]]
        given = np.column_stack([batch.weight[entries], target[entries]])
        weight, wanted = batch.whole(given, places, len(links)).T
        at, found = np.zeros(len(self.parts), dtype=np.int64), np.zeros(len(links))
        at[links] = np.arange(len(links))
        cost = self._solve(self.nodes, at, weight, wanted, found)
        found, share = (
            self.comm.about("link values that the buses accept").sum(found),
            self.parts.share[links],
        )
        z[entries] = found[places]
        values = np.divide(weight * (wanted - found), share, out=found.copy(), where=share != 0)
        node, quantity = np.divmod(self.parts.slot[links], QUANTITIES)
        reached = np.isin(node, batch.node_ids)
        slots = QUANTITIES * np.searchsorted(batch.node_ids, node[reached]) + quantity[reached]
        batch.values[slots] = values[reached]
        injected = np.zeros(len(self.parts.nodes))
        for bus in self.nodes:
            injected[self.parts.slot[bus.links[0]] // QUANTITIES] = bus.agent.x[bus.devices].sum()
        batch.injected = self.comm.about("injections of added devices").sum(injected)[
            batch.node_ids
        ]
        return cost

    def publish(self, x: Floats, z: Floats) -> None:
        """Write the links and the blocks' whole answers into every process's model."""
        own = {each.agent.name: each.agent.x for each in (*self.components, *self.nodes)}
        answers = dict(self.comm.about("the variables of each block").gather(list(own.items())))
        for each in self._all:
            each.agent.x = answers[each.agent.name]
            each.agent.publish()
        self.form.load(self.model, x, z, {id(each.block) for each in self._all})
        for each in self.components:
            if each.links[0] < self.parts.links["line"].size:
                row = self.batch.number[each.links[0]] // LINE_LINKS
                self.batch.memory[row, 3:] = rating_prices(each.block)


def _links(blocks: list[_Solver]) -> Ints:
    return np.array([link for block in blocks for link in block.links], dtype=np.int64)
