import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.metis import contiguous
from pyomo_dopf.grid.demo import generate


def pieces(net, area):
    lines = net.branches
    return topology.islands(net, area[lines.from_bus] == area[lines.to_bus]).max() + 1


def test_metis_areas_are_connected():
    # METIS itself leaves one of these in two pieces.
    net = dopf.read("pglib:case300_ieee")
    assert pieces(net, dopf.partition(net, 70).index) == 70


@pytest.mark.parametrize("seed", range(3))
def test_any_areas_are_made_connected(seed):
    net = generate(40, seed)
    area = contiguous(topology.adjacency(net), np.random.default_rng(seed).permutation(40) % 5)
    assert pieces(net, area) == len(set(area)) == 5


def test_labels_that_differ_only_in_case_or_spacing_are_one_area(tmp_path):
    net = generate(12, 0)
    labels = dict(
        zip(net.buses.id.tolist(), ["North 1", "north1", "NORTH  1", "South"] * 3, strict=True)
    )
    file = tmp_path / "areas.csv"
    file.write_text("bus,area\n" + "".join(f"{bus},{label}\n" for bus, label in labels.items()))
    for areas in (labels, file):
        with pytest.warns(UserWarning, match="'north1' as 'North 1'"):
            assert dopf.partition(net, areas).labels == ("North 1", "South")
