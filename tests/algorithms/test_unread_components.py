"""What the drivers do not read is refused by name, and solved once it is transformed."""

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, kernel, mpec, network
from pyomo.core.base.component import ActiveComponent

import pyomo_dopf as dopf
from pyomo_dopf.models import component

DRIVERS = ["dopf.lazy", "dopf.admm"]


def pair():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.x, m.b.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(1, 10))
    m.cost = pyo.Objective(expr=m.a.x + 2 * m.b.y)
    return m


def disjunction(m):
    m.a.odd = gdp.Disjunction(expr=[[m.a.x >= 4], [m.a.x >= 6]])


def logic(m):
    m.a.flag = pyo.BooleanVar()
    m.a.on = pyo.Var(within=pyo.Binary)
    m.a.flag.associate_binary_var(m.a.on)
    m.a.least = pyo.Constraint(expr=m.a.x >= 4 * m.a.on)
    m.a.odd = pyo.LogicalConstraint(expr=pyo.exactly(1, m.a.flag))


def complementarity(m):
    m.a.odd = mpec.Complementarity(expr=mpec.complements(m.a.x >= 0, m.a.x >= 4))


def arc(m):
    m.a.end, m.b.end = (network.Port(initialize={"flow": v}) for v in (m.a.x, m.b.y))
    m.odd = network.Arc(source=m.a.end, destination=m.b.end)


def connector(m):
    m.a.odd, m.b.end = pyo.Connector(), pyo.Connector()
    m.a.odd.add(m.a.x, "flow")
    m.b.end.add(m.b.y, "flow")
    m.a.joined = pyo.Constraint(expr=m.a.odd == m.b.end)


def derivative(m):
    m.a.odd = dae.ContinuousSet(bounds=(0, 1))
    m.a.level = pyo.Var(m.a.odd)
    m.a.slope = dae.DerivativeVar(m.a.level)
    m.a.fill = pyo.Constraint(m.a.odd, rule=lambda a, t: a.slope[t] == a.x)
    m.a.level[0].fix(0)
    m.a.level[1].fix(4)


@pytest.mark.parametrize(
    ("add", "transformation", "cost"),
    [
        (disjunction, "gdp.bigm", 6),
        (logic, "core.logical_to_linear", 6),
        (complementarity, "mpec.simple_nonlinear", 6),
        (arc, "network.expand_arcs", 3),
        (connector, "core.expand_connectors", 3),
        (derivative, "dae.finite_difference", 6),
    ],
)
def test_it_is_refused_with_a_transformation_after_which_it_solves(add, transformation, cost):
    m = pair()
    add(m)
    for name in DRIVERS:
        with pytest.raises(dopf.InputError, match=rf"odd: .*{transformation}"):
            pyo.SolverFactory(name).solve(m)
    pyo.TransformationFactory(transformation).apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("dopf.lazy").solve(m))
    assert pyo.value(m.cost) == pytest.approx(cost, abs=1e-4)


class Novel(ActiveComponent):
    def __init__(self):
        super().__init__(ctype=Novel)


def test_unknown_components_and_sos_are_refused_only_while_active():
    m = pair()
    m.a.z = pyo.Var([1, 2], bounds=(0, 1))
    m.a.sos = pyo.SOSConstraint(var=m.a.z, sos=1)
    m.a.lone = gdp.Disjunct([1])
    m.b.novel = Novel()
    m.b.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.b.sosno[m.b.y] = 1
    for unread in (m.a.sos, m.a.lone[1], m.b.sosno, m.b.novel):
        with pytest.raises(dopf.InputError, match=f"^{unread.parent_component().name}: "):
            pyo.SolverFactory("dopf.lazy").solve(m)
        unread.deactivate()
    m.off = pyo.Block()
    m.off.either = gdp.Disjunction(expr=[[m.a.x >= 4], [m.a.x >= 6]])
    m.off.deactivate()
    assert pyo.SolverFactory("dopf.lazy").solve(m).outcome.objective == pytest.approx(2)


@pytest.mark.parametrize("name", DRIVERS)
def test_what_is_no_concrete_model_is_refused(name):
    abstract, off = pyo.AbstractModel(), pair()
    abstract.x = pyo.Var(bounds=(1, 2))
    abstract.cost = pyo.Objective(rule=lambda m: m.x)
    off.deactivate()
    for given, words in (
        (abstract, "abstract.*create_instance"),
        (kernel.block(), "kernel"),
        ("model.lp", "not str"),
        (off, "deactivated"),
    ):
        with pytest.raises(dopf.InputError, match=words):
            pyo.SolverFactory(name).solve(given)
    solved = pyo.SolverFactory(name).solve(abstract.create_instance())
    assert solved.outcome.objective == pytest.approx(1)


def test_the_compiled_components_do_not_pass_over_a_disjunction():
    net = dopf.read("pglib:case5_pjm")
    m = component.build(net)
    unit = m.generator[1]
    unit.either = gdp.Disjunction(expr=[[unit.pg <= 0.1], [unit.pg >= 0.3]])
    with pytest.raises(dopf.InputError, match=r"generator\[1\].either"):
        dopf.solve(net, "component-admm", model=m)
