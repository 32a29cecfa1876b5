"""The components and buses that Ipopt solves from their Pyomo blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Block, quicksum

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms, stated_constraints
from pyomo_dopf.algorithms.problem.lazy_rows import refresh_families
from pyomo_dopf.algorithms.problem.ownership import lies_in
from pyomo_dopf.algorithms.run.coordinator import Stop
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.base.status import Status
from pyomo_dopf.methods.component.batch import Batch
from pyomo_dopf.models import component
from pyomo_dopf.models.component import ComponentParts, Member
from pyomo_dopf.models.component_arrays import LINE_LINKS, QUANTITIES, Components
from pyomo_dopf.solvers.registry import make_solver

# Acceleration takes differences of iterates, and Ipopt's usual tolerances would drown them.
_IPOPT = {"tol": 1e-10, "bound_relax_factor": 0.0, "mu_init": 1e-3}
_LAZY_TOL = 1e-7


def model_for(parts: Components, model: Any) -> Any:
    """A new model of these components, or the user's once it is seen to be one."""
    if model is None:
        return component.state(parts)
    held = getattr(model, "parts", None)
    if not isinstance(held, ComponentParts):
        raise InputError("the model must be one from pyomo_dopf.models.component.build")
    if _statement(held.arrays) != _statement(parts):
        raise InputError(
            f"the model {model.name} was built for another network, demand, preset or soft_limits"
        )
    if not held.top.matches(model):
        raise InputError(
            f"{model.name}: component-admm takes changes inside the blocks only, and the model's "
            "own constraints or objective have changed; solve it with dopf.admm or with Ipopt"
        )
    known = {id(member.block) for member in (*held.components, *held.nodes)}
    for block in model.component_data_objects(Block, descend_into=False):
        if block.active != (id(block) in known):
            flaw = "is not connected to a bus" if block.active else "is deactivated"
            raise InputError(f"the block {block.name} {flaw}")
    return model


def _statement(parts: Components) -> tuple[Any, ...]:
    arrays = parts.slot[: parts.stated], parts.share[: parts.stated], parts.lines, parts.nodes
    return parts.squared, parts.overload_price, parts.injections, *(a.tobytes() for a in arrays)


class _Solver:
    """One block, whose links are drawn toward a target."""

    def __init__(self, member: Member, options: Mapping[str, Any]) -> None:
        block, variables = member.block, list(member.variables.values())
        self.block, self.links = block, np.array(list(member.variables), dtype=np.int64)
        cost = quicksum([block.cost, *cost_terms(block)[0]])
        lazy = refresh_families(block)
        self.agent = agent = Agent.compile(
            block.name, stated_constraints(block), cost, lazy, variables
        )
        for variable in agent.program.variables:
            if not (variable.fixed or lies_in(variable, block)):
                raise InputError(f"{block.name} uses {variable.name}, which is not its own")
        self.columns = agent.program.columns.of(variables)
        agent.start_rows()
        self.solver = agent.attach(make_solver(agent.program, "ipopt", options, penalised=True))
        self.solver.add_outputs(selection(self.columns, agent.size))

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
        self.held: ComponentParts = model.parts
        self.parts, options = self.held.arrays, _IPOPT | dict(options or {})
        # Every process sets up every block, so that all of them refuse a bad one.
        self.components, self.nodes = (
            [_Solver(m, options) for m in members if m.variables and (everything or m.changed)]
            for members in (self.held.components, self.held.nodes)
        )
        self.count = len(self.components) + len(self.nodes)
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
        if self.comm.largest(len(failures)):
            raise Stop(Status.FAILED, self.comm.gather(failures)[0])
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
        found, share = self.comm.sum(found), self.parts.share[links]
        z[entries] = found[places]
        values = np.divide(weight * (wanted - found), share, out=found.copy(), where=share != 0)
        node, quantity = np.divmod(self.parts.slot[links], QUANTITIES)
        reached = np.isin(node, batch.node_ids)
        slots = QUANTITIES * np.searchsorted(batch.node_ids, node[reached]) + quantity[reached]
        batch.values[slots] = values[reached]
        return cost

    def publish(self, x: Floats, z: Floats) -> None:
        """Write the links into the model, and whole answers into this process's Pyomo blocks."""
        for each in (*self.components, *self.nodes):
            each.agent.publish()
        for members, values in ((self.held.components, x), (self.held.nodes, z)):
            for member in members:
                for link, variable in member.variables.items():
                    if not variable.fixed:
                        variable.set_value(float(values[link]), skip_validation=True)
                if self.parts.squared and member.block.parent_component().local_name == "line":
                    line = member.block
                    for size, square in ((line.vm_from, line.w_from), (line.vm_to, line.w_to)):
                        if not size.fixed:
                            size.set_value(abs(square.value) ** 0.5, skip_validation=True)
        for each in self.components:
            if each.links[0] < self.parts.links["line"].size:
                self._price_rating(each.block, self.batch.number[each.links[0]] // LINE_LINKS)

    def _price_rating(self, line: Any, row: int) -> None:
        dual = line.model().dual
        for column, name, p, q in (
            (3, "limit_from", line.pf, line.qf),
            (4, "limit_to", line.pt, line.qt),
        ):
            limit = line.component(name)
            price = 0.0 if limit is None else dual.get(limit, 0.0)
            self.batch.memory[row, column] = -2 * price * np.hypot(p.value, q.value)


def _links(blocks: list[_Solver]) -> Ints:
    return np.array([link for block in blocks for link in block.links], dtype=np.int64)
