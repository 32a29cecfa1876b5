"""The plots of a Result, and the layout of a grid."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import pyomo_dopf as dopf
from pyomo_dopf.results.plots.layout import layout
from tests import grids

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CORNERS = {1: (0, 0), 2: (4, 0), 3: (0, 3)}


@pytest.fixture(scope="module")
def triangle():
    return dopf.solve(grids.triangle(), "ptdf")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_grid_shows_each_price_at_its_bus_and_the_congested_line(triangle, ax):
    dots, lines, congested = triangle.plot_grid("lmp", ax, positions=CORNERS).collections
    prices = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert prices == pytest.approx({(0, 0): 10, (4, 0): 30, (0, 3): 50})
    assert len(lines.get_segments()) == 3
    assert np.array_equal(congested.get_segments(), [[(0, 0), (0, 3)]])


def test_rounding_errors_in_one_price_get_one_colour(ax):
    dots = dopf.solve(grids.triangle(rate=500)).plot_grid("lmp", ax).collections[0]
    assert np.ptp(dots.norm(dots.get_array())) < 0.01


def test_the_dispatch_is_drawn_by_generator_and_by_area(triangle, ax):
    heights = [bar.get_height() for bar in triangle.plot_dispatch(ax=ax).patches]
    assert heights == pytest.approx([200, 200, 90, 60])
    ax.clear()
    heights = [bar.get_height() for bar in triangle.plot_dispatch("areas", ax).patches]
    assert heights == pytest.approx([150, 0, 0, 150])


def test_a_long_history_keeps_its_spikes(triangle, ax):
    primal = np.ones(20_000)
    primal[[777, 12_345]] = 1e6, 1e-9
    progress = tuple(dopf.Progress(k + 1, 0, 1, size) for k, size in enumerate(primal))
    x, y = replace(triangle, progress=progress).plot_history(ax=ax).lines[0].get_data()
    assert len(x) < 2000
    assert (x[y.argmax()], x[y.argmin()], x[-1]) == (778, 12_346, 20_000)


def test_a_plot_with_no_axes_makes_a_pyplot_figure(triangle):
    pyplot.switch_backend("agg")
    assert triangle.plot_history("cost").figure is pyplot.gcf()
    pyplot.close()


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda r: r.plot_grid("lmps"), "did you mean 'lmp'"),
        (lambda r: r.plot_grid(positions={1: (0, 0)}), "no place for bus 2, 3"),
        (lambda r: r.plot_grid(positions={**CORNERS, 2: (1,)}), "two numbers"),
        (lambda r: r.plot_grid(positions={**CORNERS, 2: (1, np.nan)}), "bus 2 is not finite"),
        (lambda r: r.plot_history("residual"), "did you mean 'residuals'"),
        (lambda r: r.plot_history("penalty"), "has no penalty"),
        (lambda r: r.plot_schedule(), "has no schedule"),
        (lambda r: replace(r, tables={}).plot_dispatch(), "no 'pg'"),
    ],
)
def test_what_cannot_be_drawn_is_refused_and_opens_no_figure(triangle, plot, message):
    before = pyplot.get_fignums()
    with pytest.raises(dopf.InputError, match=message):
        plot(triangle)
    assert pyplot.get_fignums() == before


@pytest.mark.parametrize("name", grids.ODD)
def test_odd_grids_are_drawn_with_their_elements_in_service(name, ax):
    result = dopf.solve(grids.ODD[name], "btheta")
    dots, lines, *_ = result.plot_grid("lmp", ax).collections
    assert len(dots.get_offsets()) == result.buses.in_service.sum()
    assert len(lines.get_segments()) == result.branches.in_service.sum()
    ax.clear()
    assert np.isfinite([bar.get_height() for bar in result.plot_dispatch(ax=ax).patches]).all()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 25), st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24)), max_size=40))
def test_any_graph_gets_a_place_of_its_own_for_each_node(count, edges):
    start, end = np.array(edges, dtype=int).reshape(-1, 2).T % count
    places = layout(count, start, end, np.ones(len(start)))
    assert np.array_equal(places, layout(count, start, end, np.ones(len(start))))
    assert (np.abs(places - places[:, None]) + np.eye(count)).min() > 0.05


@pytest.mark.parametrize("side", [8, 50])
def test_a_shuffled_lattice_is_unfolded(side):
    node = np.random.default_rng(0).permutation(side * side).reshape(side, side)
    start = np.concatenate([node[:-1].ravel(), node[:, :-1].ravel()])
    end = np.concatenate([node[1:].ravel(), node[:, 1:].ravel()])
    places = layout(side * side, start, end, np.ones(len(start)))[node]
    across, down = np.diff(places, axis=0)[:, :-1], np.diff(places, axis=1)[:-1]
    turn = np.sign((across * down.conj()).imag)
    assert abs(turn.mean()) > 0.98
    points = np.column_stack([places.real.ravel(), places.imag.ravel()])
    assert np.median(KDTree(points).query(points, 2)[0][:, 1]) > 0.6 * np.median(np.abs(across))
