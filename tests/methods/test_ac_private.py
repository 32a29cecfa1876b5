"""A private `ac-areas` solve sends nothing of an area's interior, and its border to neighbours."""

import json
from functools import cache

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.base.audit import UNNAMED
from tests import grids, mpi
from tests.grids import branch, bus, dc_line, gen
from tests.methods.test_ac_storage import with_store
from tests.recording import leaks, on_ranks

LOADS, PRICES, RATING = (31.4159, 27.1828), (17.3205, 22.3607), 41.4213
UNITS, INTERIOR = 22, 7771
MARKERS = [*LOADS, sum(LOADS), *PRICES, RATING, INTERIOR]


def chain(rating=RATING, **more):
    """Three areas in a row. The first has the markers, and a marginal unit at the reference bus."""
    buses = [bus(1, kind=3), bus(INTERIOR, LOADS[0]), bus(2, LOADS[1])]
    buses += [bus(3, 20, area=2), bus(4, 35, area=2), bus(5, 10, area=3), bus(6, 60, area=3)]
    lines = [branch(1, INTERIOR, rate=rating), branch(1, 2), branch(2, 3), branch(3, 4)]
    lines += [branch(4, 5, shift=2), branch(5, 6)]
    units = [gen(1, 300, PRICES[0]), *(gen(2, 1.5, PRICES[1] + k) for k in range(UNITS - 1))]
    units += [gen(4, 60, 12, c2=0.1), gen(6, 40, 11, c2=0.2)]
    net = grids.network(buses, lines, units, [dc_line(3, 5, 0, 5, loss1=0.02)], "chain", **more)
    return with_store(net, 4, energy=0.05)


def solved_apart(folder, **options):
    return on_ranks(3, lambda comm: dopf.solve(folder, "ac-areas", comm=comm, **options))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    dopf.split(chain(), path := tmp_path_factory.mktemp("areas"))
    return path


@cache
def private(folder):
    return solved_apart(folder, private=True)


def assert_nothing_of_the_first_area(results, traffic):
    assert not leaks(traffic, 0, MARKERS, [UNITS])
    assert UNNAMED not in {message.meaning for message in traffic}
    assert not [m.meaning for m in traffic if f"bus {INTERIOR}" in str(m.content)]
    for result in results[1:]:
        assert str(INTERIOR) not in result.message + result.worst
        assert not [name for name in result.state if "area[1]" in name]


def test_the_markers_are_found_without_the_flag_and_not_with_it(folder):
    assert_nothing_of_the_first_area(*private(folder))
    results, traffic = solved_apart(folder)
    for marker in (LOADS[0], PRICES[0], RATING):
        assert leaks(traffic, 0, [marker])
    assert leaks(traffic, 0, [], [UNITS])
    assert UNNAMED not in {message.meaning for message in traffic}
    assert len(results[2].generators) == UNITS + 2
    assert not [name for name in results[2].state if "area[1]" in name]


def test_border_values_go_to_the_neighbour_alone(folder):
    results, traffic = private(folder)
    pairs = {(m.sender, m.receiver) for m in traffic if m.receiver is not None}
    assert pairs == {(0, 1), (1, 0), (1, 2), (2, 1)}
    buses = results[0].buses
    border = [np.radians(buses.va[2]), results[0].branches.pf[3]]
    assert leaks([m for m in traffic if m.receiver == 1], 0, border)
    assert not leaks([m for m in traffic if m.receiver is None], 0, border)


def test_the_first_area_alone_checks_an_interface(tmp_path):
    net = chain(**{"if": {"map": [[1, 3], [1, 5]], "lims": [[1, 500, 600]]}})
    dopf.split(net, tmp_path)
    results, traffic = solved_apart(tmp_path, private=True, max_iterations=1)
    flow = results[0].branches.pf[3] + results[1].branches.pf[5]
    assert results[0].tables["interfaces"]["pf"] == pytest.approx([flow])
    assert {m.receiver for m in traffic if "interface" in m.meaning and np.any(m.content)} == {0}


def test_each_rank_has_its_own_rows_of_the_central_answer(folder, tmp_path):
    (results, _), central = private(folder), dopf.solve(chain(), "ac")
    assert [list(r.buses.index) for r in results] == [[1, 2, INTERIOR], [3, 4], [5, 6]]
    assert [len(r.generators) for r in results] == [UNITS, 1, 1]
    assert len({(r.status, r.objective, r.max_violation) for r in results}) == 1
    assert results[1].storage.ps[1] == pytest.approx(central.storage.ps[1], abs=0.01)
    for rank, result in enumerate(results):
        assert result.solved
        assert result.details["step"] == "admm"
        assert result.objective == pytest.approx(central.objective, rel=1e-4)
        own = central.buses.loc[result.buses.index]
        assert list(result.buses.lmp) == pytest.approx(list(own.lmp), rel=1e-2)
        assert result.buses.lmp_energy.isna().all()
        result.save(tmp_path / str(rank))
    loaded = dopf.load_result(tmp_path / "2")
    assert loaded.buses.equals(results[2].buses)
    loaded.report(tmp_path / "report.html")
    assert "chain" in (tmp_path / "report.html").read_text()


def test_each_rank_goes_on_from_its_own_result(folder):
    cold, _ = private(folder)
    warm, traffic = on_ranks(
        3,
        lambda comm: dopf.solve(
            folder, "ac-areas", comm=comm, private=True, warm_start=cold[comm.rank]
        ),
    )
    assert warm[0].solved
    assert warm[0].iterations < cold[0].iterations / 4
    assert_nothing_of_the_first_area(warm, traffic)


def test_only_the_area_at_fault_learns_where_it_is(tmp_path):
    dopf.split(chain(rating=25.0), tmp_path)
    results, traffic = solved_apart(tmp_path, private=True, tol=0.03)
    assert [result.status for result in results] == ["failed"] * 3
    assert f"bus {INTERIOR} is violated by up to 0.125 p.u." in results[0].message
    assert "another area" in results[2].message
    assert_nothing_of_the_first_area(results, traffic)


def test_areas_that_can_never_agree_give_up():
    buses = [bus(1, kind=3), bus(2, 100, area=2)]
    net = grids.network(buses, [branch(1, 2, rate=60)], [gen(1, 300), gen(2, 20, 30)])
    result = dopf.solve(net, "ac-areas", private=True, tol=0.03, max_iterations=400)
    assert result.status == "failed"
    assert "no point within the limits was found" in result.message


def test_a_newton_step_by_name_warns_and_sends_no_table(folder):
    with pytest.warns(UserWarning, match="newton step is not private"):
        results, traffic = solved_apart(folder, private=True, step="newton")
    assert results[0].solved
    assert_nothing_of_the_first_area(results, traffic)


def test_the_command_on_two_ranks(folder, tmp_path):
    files = "--out", tmp_path / "out", "--audit", tmp_path / "audit.json"
    done = mpi.dopf(
        2, "solve", folder, "--method", "ac-areas", "--private", "--tol", "0.02", *files
    )
    assert done.returncode == 0, done.stderr
    first, second = (dopf.load_result(tmp_path / "out" / f"{k}of2") for k in (1, 2))
    assert first.objective == second.objective
    assert first.objective == pytest.approx(private(folder)[0][0].objective, rel=2e-3)
    assert list(second.buses.index) == [3, 4, 5, 6]
    sent = json.loads((tmp_path / "audit.1of2.json").read_text())["messages"]
    assert UNNAMED not in {kind["meaning"] for kind in sent}
    assert any(kind["operation"] == "to a neighbour" for kind in sent)
