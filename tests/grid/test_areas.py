"""Partitions, split files and the Kron reduction."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.base.communication import SERIAL
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.boundary import Boundary, exact_outsides
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.methods.kron_least_squares import least_squares_outsides
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models.decompositions.areas import ByArea
from tests import grids


@pytest.mark.parametrize("count", [1, 2, 7, 29, 100, 118])
def test_computed_areas_are_contiguous_and_none_is_empty(count):
    net = dopf.read("pglib:case118_ieee")
    index = dopf.partition(net, count).index
    inside = index[net.branches.from_bus] == index[net.branches.to_bus]
    assert len(set(index)) == topology.islands(net, inside).max() + 1 == count


def test_the_default_is_the_cases_own_areas_if_it_has_a_few():
    assert len(dopf.partition("pglib:case73_ieee_rts")) == 3
    assert len(dopf.partition("pglib:case118_ieee")) == 5
    assert len(dopf.partition("pglib:case118_ieee", "case")) == 1


def test_a_saved_partition_reads_back_with_its_labels(tmp_path):
    labels = {1: "=North", 2: "South, inner", 3: "=North"}
    dopf.partition(grids.triangle(), labels).save(tmp_path / "areas.csv")
    assert "'=North" in (tmp_path / "areas.csv").read_text()
    result = dopf.solve(grids.triangle(), areas=tmp_path / "areas.csv")
    assert result.buses.area.to_dict() == labels


@pytest.mark.parametrize(
    ("areas", "words"),
    [({1: 1, 2: 1}, "bus 3"), ({1: 1, 2: 1, 3: 2, 9: 1}, "unknown bus 9"), (2.5, "whole number")],
)
def test_bad_areas_are_named(areas, words):
    with pytest.raises(dopf.InputError, match=words):
        dopf.partition(grids.triangle(), areas)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(grids.random_grids(8), st.integers(2, 4))
def test_both_reductions_are_the_dense_kron_reduction(net, count):
    areas, whole = ByArea(net, "matpower", SERIAL, count).grids, DcGrid.of(net)
    row_of = {bus: row for row, bus in enumerate(net.buses.id)}
    iterated = least_squares_outsides(areas, Run())[0]
    for area, exact, approximate in zip(
        areas.held, exact_outsides(Boundary(areas)), iterated, strict=True
    ):
        assert approximate.reduced == pytest.approx(exact.reduced, abs=1e-6)
        kept = sorted({row_of[bus] for bus in (*area.net.buses.id[area.own], *exact.ids)})
        gone = np.setdiff1d(np.arange(len(row_of)), kept)
        b = whole.laplacian.toarray()
        accompanying = np.eye(len(b))
        accompanying[np.ix_(kept, gone)] = -b[np.ix_(kept, gone)] @ np.linalg.inv(
            b[np.ix_(gone, gone)]
        )
        for number, other in enumerate(areas.held):
            if other is not area:
                rows, columns = (
                    [row_of[k] for k in ids] for ids in (exact.ids, other.net.buses.id[other.own])
                )
                for found in (exact, approximate):
                    expected = accompanying[np.ix_(rows, columns)]
                    assert found.shares[number][:, other.own] == pytest.approx(expected, abs=1e-6)


def test_an_area_file_holds_nothing_of_the_others(tmp_path):
    second = json.loads(dopf.split(grids.ring(), tmp_path)[1].read_text())
    assert second["version"] == 3
    assert second["buses"]["id"]["values"] == [1, 3, 4, 5, 6]
    assert second["buses"]["pd"]["values"] == [0, 0, 0.6, 0.2, 0.3]
    assert second["generators"]["id"]["values"] == [2]
    assert second["branches"]["id"]["values"] == [3, 4, 5, 6]


@pytest.mark.parametrize("method", ["kron-admm", "angle-admm"])
def test_split_files_give_the_whole_cases_answer(method, tmp_path):
    names = ("out_of_service", "isolated_bus", "piecewise_cost", "infinite_bounds", "interface")
    for name in (*names, "islands_joined_by_dc_line"):
        dopf.split(grids.ODD[name], tmp_path / name)
        whole, split = dopf.solve(grids.ODD[name], method), dopf.solve(tmp_path / name, method)
        assert split.solved
        assert split.tables.keys() == whole.tables.keys()
        for table in whole.tables:
            figures = [each.table(table).select_dtypes("number") for each in (split, whole)]
            assert figures[0].index.equals(figures[1].index)
            assert np.allclose(*figures, atol=1e-6, equal_nan=True), (name, table)


def test_broken_split_directories_are_named(tmp_path):
    first, second = dopf.split(grids.ring(), tmp_path / "ring")
    with pytest.raises(dopf.InputError, match="split into 2 areas"):
        dopf.split(grids.ring(), tmp_path / "ring", 3)
    with pytest.raises(dopf.InputError, match="solved by kron-admm"):
        dopf.solve(tmp_path / "ring", "ptdf")
    for content, words in (
        (dopf.split(grids.triangle(), tmp_path / "other")[1].read_text(), "different splits"),
        (first.read_text(), "second time"),
        (first.read_text().replace('"pmax"', '"pmx"'), "damaged"),
        (first.read_text().replace('"version": 3', '"version": 4'), "reads up to 3"),
        ("[", "not a pyomo-dopf area file"),
    ):
        second.write_text(content)
        with pytest.raises(dopf.InputError, match=words):
            dopf.solve(tmp_path / "ring")
