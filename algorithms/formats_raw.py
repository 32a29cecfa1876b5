"""How many PSS/E RAW files are read, and whether their stored power flows balance in our model.

python algorithms/formats_raw.py FOLDER ...
"""

import argparse
from pathlib import Path

import numpy as np

import pyomo_dopf as dopf
from pyomo_dopf.grid.ac.admittance import bus_admittance


def mismatch(net):
    """The greatest real power, in MW, that is left over at a bus at the stored voltages."""
    net = net.active
    buses, units, dc = net.buses, net.generators, net.dc_lines
    voltage = buses.vm * np.exp(1j * buses.va)
    left = (voltage * np.conj(bus_admittance(net) @ voltage)).real + buses.pd
    np.add.at(left, units.bus, -units.pg)
    np.add.at(left, dc.from_bus, dc.p)
    np.add.at(left, dc.to_bus, dc.loss0 - dc.p)
    return np.abs(left).max() * net.base_mva


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    found = (file for folder in parser.parse_args(argv).folders for file in folder.rglob("*"))
    # Repositories copy each other's files.
    files = {file.read_bytes(): file for file in sorted(found) if file.suffix.lower() == ".raw"}
    mismatches = []
    for file in files.values():
        try:
            mismatches.append(mismatch(dopf.read(file)))
            print(f"{file}: read, mismatch {mismatches[-1]:.2f} MW")
        except dopf.InputError as error:
            print(error)
    balanced = sum(each < 2 for each in mismatches)
    print(f"{len(mismatches)} of {len(files)} are read; {balanced} balance to within 2 MW")


if __name__ == "__main__":
    main()
