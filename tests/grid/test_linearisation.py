from dataclasses import replace

import numpy as np
import pytest

from pyomo_dopf import read
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.linearisation import Linearisation, Sensitivities, loss_factors
from pyomo_dopf.grid.ac.operating_point import net_injection
from pyomo_dopf.grid.ac.power_flow import power_flow
from pyomo_dopf.results.verify_ac import branch_power


@pytest.fixture(scope="module")
def solved():
    """A grid with taps, phase shifts and both kinds of shunt, and its power flow."""
    net = read("matpower:case89pegase")
    return net, power_flow(net, tol=1e-10).point


def test_end_flows_are_the_pi_models(solved):
    net, base = solved
    linear = Linearisation.of(net, base)
    ours = np.array(linear.end_flows(linear.at_base))
    assert ours == pytest.approx(np.array(end_flows(net.branches, base.voltage)), abs=1e-9)
    assert ours == pytest.approx(np.array(branch_power(net, base.vm, base.va)), abs=1e-9)


def test_the_base_point_has_no_residual(solved):
    power = net_injection(*solved)
    assert Linearisation.of(*solved).injection == pytest.approx(
        [*power.real, *power.imag], abs=1e-8
    )


@pytest.mark.parametrize("coupled", [False, True])
def test_slopes_are_finite_differences(solved, coupled):
    net, base = solved
    turn, lift = 1e-6 * np.random.default_rng(0).normal(size=(2, len(net.buses)))

    def change(va, vm):
        points = (replace(base, va=base.va + s * va, vm=base.vm + s * vm) for s in (1, -1))
        ahead, behind = (Linearisation.of(net, point).at_base for point in points)
        return linear.split((ahead - behind) / 2)

    linear = Linearisation.of(net, base, coupled)
    ours = linear.split(linear.slopes @ np.concatenate([turn, lift]))
    real, reactive = change(turn, coupled * lift), change(coupled * turn, lift)
    assert np.array(ours[:2]) == pytest.approx(np.array(real[:2]), abs=1e-10)
    assert np.array(ours[2:4]) == pytest.approx(np.array(reactive[2:4]), abs=1e-10)


def test_rows_are_the_transpose_of_the_state(solved):
    factors, random = Sensitivities(Linearisation.of(*solved)), np.random.default_rng(1)
    weights, extra = random.normal(size=(3, factors.size)), random.normal(size=factors.size)
    by_injection, by_voltage = factors.rows(weights)
    state = factors.state(factors.base_injection + extra, np.array([0.01]))
    assert weights @ state == pytest.approx(by_injection @ extra + 0.01 * by_voltage[:, 0])


def test_loss_factors_are_a_power_flows_at_fixed_voltages():
    buses = read("matpower:case9").buses
    net = read("matpower:case9")
    base = power_flow(net).point
    # A condenser at every bus holds its voltage.
    units = net.generators.take(np.r_[0:3, np.zeros(6, int)])
    held = replace(
        units, id=np.arange(1, 10), bus=np.arange(9), pg=np.r_[base.pg, np.zeros(6)], vg=base.vm
    )
    net = replace(net, generators=held, buses=replace(buses, kind=np.maximum(buses.kind, 2)))
    more = replace(net, buses=replace(net.buses, pd=buses.pd + 1e-5 * (buses.id == 5)))
    slack = power_flow(more, tol=1e-12).slack - power_flow(net, tol=1e-12).slack
    factors = loss_factors(Linearisation.of(net, power_flow(net).point))
    assert 1 + factors[4] == pytest.approx(slack[0] / 1e-5, abs=1e-5)
