"""Private DC solves: what crosses between ranks, and what each rank is left with."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.problem.link_sums import NeighbourSums
from pyomo_dopf.base.audit import UNNAMED, Channel
from pyomo_dopf.cli.app import main
from pyomo_dopf.grid.areas.split_files import read_split
from pyomo_dopf.grid.areas.study import posed
from tests import mpi
from tests.recording import leaks, on_ranks

METHODS = ["kron-admm", "angle-admm"]
COST, LOAD, RATING, CAPACITY = 97.53186, 31.41593, 11.11213, 271.8282
MARKERS = [COST, LOAD, RATING, CAPACITY]
UNITS = 37


def chain(load=LOAD):
    """Three rings of five buses in a chain. The last has the markers, and its rating binds."""
    bus = [
        [k, 1 + 2 * (k == 1), 0, 0, 0, 0, (k + 4) // 5, 1, 0, 230, 1, 1.1, 0.9]
        for k in range(1, 16)
    ]
    for number, demand in {2: 40, 4: 25, 7: 35, 8: 20, 13: load}.items():
        bus[number - 1][2] = demand
    ends = [(first + k, first + (k + 1) % 5) for first in (1, 6, 11) for k in range(5)]
    ends += [(3, 6), (4, 10), (8, 11), (9, 15)]
    ratings = {(12, 13): RATING, (6, 7): 45.0}
    branch = [
        [a, b, 0, 0.05 + 0.01 * (a % 4), 0, ratings.get((a, b), 0), 0, 0, 0, 0, 1, -360, 360]
        for a, b in ends
    ]
    units = [(1, 200, 0.05, 10), (9, 60, 0.1, 14), (14, CAPACITY, 0, COST)]
    units += [(13, 0.5, 0.3, 20 + k) for k in range(UNITS - 1)]
    gen = [[at, 0, 0, 0, 0, 1, 100, 1, most, 0] for at, most, _, _ in units]
    gencost = [[2, 0, 0, 3, square, linear, 0] for _, _, square, linear in units]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return {"baseMVA": 100.0, **{name: np.array(rows, float) for name, rows in tables.items()}}


@pytest.fixture(scope="module")
def areas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    dopf.split(chain(), folder, "case")
    return folder


@pytest.fixture(scope="module", params=METHODS)
def private(request, areas):
    return on_ranks(3, lambda comm: dopf.solve(areas, request.param, private=True, comm=comm))


def test_no_marker_and_no_vector_by_generator_leaves_its_area(private):
    results, traffic = private
    assert results[2].branches.loading.max() == pytest.approx(1, abs=1e-2)
    assert not leaks(traffic, 2, MARKERS, [UNITS])
    assert UNNAMED not in {message.meaning for message in traffic}


def test_the_same_search_finds_them_without_the_flag(areas):
    results, traffic = on_ranks(3, lambda comm: dopf.solve(areas, comm=comm))
    assert "the monitored lines' ratings" in leaks(traffic, 2, [RATING])
    assert "the highest marginal cost" in leaks(traffic, 2, [COST])
    assert "the total demand" in leaks(traffic, 2, [LOAD])
    assert leaks(traffic, 2, [], [UNITS]) == {"the result's tables"}
    # The tables are gathered, but not the solver's state.
    assert len(results[0].generators) == UNITS + 2
    assert not any("area[3]" in key for key in results[0].state)
    assert any("area[3]" in key for key in results[2].state)


def test_each_rank_has_its_own_rows_and_the_systems_cost(private, tmp_path):
    results, central = private[0], dopf.solve(chain(), "ptdf")
    for rank, result in enumerate(results):
        assert result.solved and result.network is None
        assert result.objective == pytest.approx(central.objective, rel=1e-4)
        assert result.max_violation == results[0].max_violation < 1e-3
        assert result.buses.index.tolist() == list(range(5 * rank + 1, 5 * rank + 6))
        assert result.buses.lmp.tolist() == pytest.approx(
            central.buses.lmp[result.buses.index].tolist(), rel=1e-2
        )
        assert all(f"area[{rank + 1}]" in key for key in result.state if "area" in key)
    results[1].save(tmp_path / "out")
    dopf.load_result(tmp_path / "out").report(tmp_path / "own.html")
    assert "<svg" in (page := (tmp_path / "own.html").read_text()) or "<img" in page


@pytest.mark.parametrize("step", ["admm", "atc", "app"])
def test_border_angles_go_to_the_neighbour_alone(areas, step):
    options = {"private": True, "step": step, "max_iterations": 30}
    results, traffic = on_ranks(3, lambda c: dopf.solve(areas, "angle-admm", comm=c, **options))
    pairs = {(each.sender, each.receiver) for each in traffic if each.receiver is not None}
    assert pairs == {(0, 1), (1, 0), (1, 2), (2, 1)}
    to_all = {each.meaning for each in traffic if each.receiver is None}
    assert not any("links' " in meaning or "values and prices at" in meaning for meaning in to_all)
    alone = dopf.solve(areas, "angle-admm", **options)
    assert results[0].history.objective[:8].tolist() == pytest.approx(
        alone.history.objective[:8].tolist()
    )


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.lists(st.sets(st.integers(0, 2), min_size=1), min_size=1, max_size=6), st.integers(0, 99))
def test_neighbours_find_the_sums_that_all_would(holders, seed):
    holds = np.array([[rank in each for each in holders] for rank in range(3)])
    terms = np.random.default_rng(seed).normal(size=holds.shape) * holds

    def work(comm):
        own = holds[comm.rank]
        common = {r: np.flatnonzero(holds[r, own]) for r in range(3) if r != comm.rank}
        sums = NeighbourSums(comm, {r: links for r, links in common.items() if len(links)})
        found = sums.sum(terms[comm.rank, own], "terms")
        return found, sums.totals("totals", found)[0]

    for own, (found, total) in zip(holds, on_ranks(3, work)[0], strict=True):
        assert found == pytest.approx(terms.sum(axis=0)[own])
        assert total == pytest.approx(terms.sum())


@pytest.mark.parametrize("method", METHODS)
def test_a_conflict_is_proved_and_named_only_at_home(tmp_path, method):
    case = chain(load=90.0)
    case["branch"][12, 5] = RATING
    dopf.split(case, tmp_path, "case")
    results, traffic = on_ranks(3, lambda c: dopf.solve(tmp_path, method, private=True, comm=c))
    assert [result.status for result in results] == ["infeasible"] * 3
    assert "13" in results[2].message and "13" not in results[0].message
    assert not leaks(traffic, 2, [*MARKERS, 90.0], [UNITS])
    assert UNNAMED not in {message.meaning for message in traffic}


def test_soft_limits_and_a_profile_stay_private(areas):
    options = {"soft_limits": True, "profile": [0.9, 1.1]}
    results, traffic = on_ranks(3, lambda c: dopf.solve(areas, private=True, comm=c, **options))
    central = dopf.solve(chain(), "ptdf", **options)
    assert results[0].objective == pytest.approx(central.objective, rel=1e-4)
    assert not leaks(traffic, 2, [*MARKERS, 0.9 * LOAD, 1.1 * LOAD], [UNITS, 2 * UNITS])


def test_outages_are_guarded_against_with_no_rating_sent(areas):
    options = {"security": True, "soft_limits": True}
    results, traffic = on_ranks(3, lambda c: dopf.solve(areas, private=True, comm=c, **options))
    central = dopf.solve(chain(), "ptdf", **options)
    assert results[0].solved and results[0].objective == pytest.approx(central.objective, rel=1e-4)
    assert results[2].table("binding").outage.any()
    assert not leaks(traffic, 2, MARKERS, [UNITS])
    assert UNNAMED not in {message.meaning for message in traffic}


def test_a_newton_step_has_to_be_named_and_warns(areas):
    assert dopf.solve(areas, private=True).details["step"] == "admm"
    with pytest.warns(UserWarning, match="newton step is not private"):
        results, _ = on_ranks(3, lambda c: dopf.solve(areas, private=True, step="newton", comm=c))
    assert results[0].solved and results[0].details["links"] == "boundary"
    assert len(results[0].generators) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"links": "lines"}, "send their ratings"),
        ({"security": True, "method": "angle-admm"}, "under N-1 is by kron-admm"),
        ({"method": "ptdf"}, "a private solve is by kron-admm"),
        ({"method": "ac-areas", "bound": True}, "cannot be private"),
        ({"audit": True}, "the path of a file"),
        ({"audit": "."}, "--audit needs a file"),
        ({"private": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_private_is_refused(options, words):
    with pytest.raises(dopf.InputError, match=words):
        dopf.solve("demo", **{"private": True} | options)


def test_a_warm_start_needs_each_ranks_own_result(areas):
    def twice(comm):
        first = dopf.solve(areas, comm=comm)
        return first, dopf.solve(areas, comm=comm, warm_start=first)

    (first, again), *_ = on_ranks(3, twice)[0]
    assert again.iterations < first.iterations / 2
    with pytest.warns(UserWarning, match="starting cold"):
        results, _ = on_ranks(3, lambda comm: dopf.solve(areas, comm=comm, warm_start=first))
    assert results[1].solved and results[1].iterations == first.iterations


def test_the_audit_counts_what_was_sent(areas, tmp_path):
    file = tmp_path / "sent.json"
    _, traffic = on_ranks(
        3,
        lambda c: dopf.solve(
            areas, "angle-admm", private=True, audit=file, comm=c, max_iterations=5
        ),
    )
    audit = json.loads((tmp_path / "sent.3of3.json").read_text())
    sent = [message for message in traffic if message.sender == 2]
    assert (audit["format"], audit["version"], audit["rank"]) == ("pyomo-dopf audit", 1, 2)
    assert sum(kind["count"] for kind in audit["messages"]) == len(sent)
    (terms,) = (k for k in audit["messages"] if k["meaning"] == "the links' terms and prices")
    assert terms["receivers"] == [1]
    assert terms["bytes"] == sum(m.content.nbytes for m in sent if m.meaning == terms["meaning"])


def test_the_command_writes_a_result_a_rank_and_starts_from_them(areas, tmp_path):
    out, words = tmp_path / "out", ["solve", areas, "--method", "angle-admm", "--private", "--json"]
    whole = dopf.solve(chain(), "btheta")
    for earlier in (out, out / "3of3"):
        whole.save(earlier)
    first = json.loads(mpi.dopf(2, *words, "--out", out, "--audit", tmp_path / "sent.json").stdout)
    own = [dopf.load_result(out / name) for name in ("1of2", "2of2")]
    assert first["status"] == "solved" and [len(each.buses) for each in own] == [5, 10]
    assert sorted(each.name for each in tmp_path.glob("sent*")) == [
        "sent.1of2.json",
        "sent.2of2.json",
    ]
    again = json.loads(mpi.dopf(2, *words, "--warm-start", out).stdout)
    assert again["iterations"] < first["iterations"] / 4
    with pytest.raises(dopf.InputError, match="each rank has written its own"):
        dopf.load_result(out)
    assert sorted(each.name for each in out.iterdir()) == ["1of2", "2of2"]
    assert main(["solve", str(areas), "--out", str(out)]) == 0
    assert not list(out.glob("*of*")) and len(dopf.load_result(out).buses) == 15


@pytest.mark.parametrize("method", METHODS)
def test_a_congested_benchmark_is_solved_privately(method):
    net = dopf.read("pglib:case118_ieee__api")
    result = dopf.solve(net, method, private=True)
    assert result.objective == pytest.approx(dopf.solve(net, "ptdf").objective, rel=1e-4)
    assert result.solved


def test_each_rank_may_have_its_own_profile_and_outages_and_names_none_of_them(areas):
    loads = [{2: [40, 30]}, {7: [35, 30]}, {13: [LOAD, 20]}]
    # Branch 18 is a tie from the second area, which only the third lists.
    lost = [[1], [7], [14, 18]]

    def work(comm):
        own = posed(read_split(areas, Channel(comm, True, None)), loads[comm.rank], lost[comm.rank])
        return own.held[0].net

    nets, traffic = on_ranks(3, work)
    guarded = [net.branches.id[net.branches.guarded].tolist() for net in nets]
    assert guarded == [[1], [7, 18], [14, 18]]
    assert nets[2].horizon.pd.sum(axis=0) == pytest.approx([LOAD / 100, 0.2])
    assert not leaks(traffic, 2, [13, 14, LOAD])


def test_a_list_that_all_ranks_hold_is_shared_out(areas):
    nets, _ = on_ranks(3, lambda c: posed(read_split(areas, Channel(c, True, None)), None, [1, 14]))
    assert [each.held[0].net.branches.guarded.sum() for each in nets] == [1, 0, 1]


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"private": False}, "--private to every rank or to none"),
        ({"profile": [1, 1]}, "another rank's has . hours of a scale"),
        ({"profile": {13: [1]}}, "another rank's has 1 hours"),
    ],
)
def test_ranks_that_were_told_different_things_stop(areas, odd, words):
    options = [{"private": True, "profile": [1]} | each for each in ({}, {}, odd)]
    with pytest.raises(dopf.InputError, match=words):
        on_ranks(3, lambda comm: dopf.solve(areas, comm=comm, **options[comm.rank]))
