"""A small case file, and a comparison of networks."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from pyomo_dopf import read
from pyomo_dopf.grid.writers.matpower_writer import to_tables

TABLES = ("buses", "branches", "generators", "dc_lines", "interfaces", "storage")

CLEAN = """\
function mpc = three
% Three buses, one of them in Zürich.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	3	1	150	30	0	0	2	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	Inf	-150	1	100	1	200	0;
	2	0	0	150	-150	1	100	1	200	0;
];
mpc.branch = [
	1	2	0.01	0.1	0	0	0	0	0	0	1	-360	360;
	1	3	0.01	0.1	0	80	0	0	0	0	1	-360	360;
	2	3	0.01	0.1	0	0	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	2	10	0;
	2	0	0	2	30	0;
];
mpc.bus_name = {
	'O''Hare';
	'50% tap; [a]';
	'Zürich';
};
"""
STORE = [3, 0, 0, 20, 100, 50, 70, 0.8, 0.9, 60, -30, 40, 0.1, 0.2, 1, 2, 1]


def stocked(net):
    """The network with PowerModels' row `STORE`."""
    return replace(net, storage=read(to_tables(net) | {"storage": [STORE]}).storage)


def assert_same(net, other, ignore=()):
    """Two networks have the same elements, to rounding."""
    assert net.base_mva == other.base_mva
    assert net.period_hours == pytest.approx(other.period_hours, rel=1e-12)
    assert (net.horizon is None) == (other.horizon is None)
    for table in (*TABLES, "series"):
        theirs = vars(getattr(other, table))
        for column, values in vars(getattr(net, table)).items():
            where = f"{table}.{column}"
            if column in ignore:
                continue
            if column.endswith("cost") and values.dtype == object:
                for one, two in zip(values.flat, theirs[column].flat, strict=True):
                    assert type(one) is type(two), where
                    if one is not None:
                        np.testing.assert_allclose(astuple(one), astuple(two), rtol=1e-12)
            elif values.dtype == float:
                np.testing.assert_allclose(values, theirs[column], rtol=1e-12, err_msg=where)
            else:
                assert values.tolist() == theirs[column].tolist(), where
