"""Messages and bytes an iteration, and from those the time over a wide-area link.

    mpiexec -n 2 python algorithms/traffic.py [--cases case118_ieee,...]

A message is one collective operation, and its bytes are what one rank puts in. The estimate
charges each a round trip, and its bytes once in each direction.
"""

import argparse
import pickle

from mpi4py import MPI

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.run.mpi import MpiCommunicator

ROUND_TRIP = 0.030
BYTES_A_SECOND = 100e6 / 8
VARIANTS = {"default": {}, "private": {"private": True}}


class Counting(MpiCommunicator):
    messages = bytes = 0

    def _reduce(self, values, operation):
        self.messages, self.bytes = self.messages + 1, self.bytes + values.nbytes
        return super()._reduce(values, operation)

    def gather(self, items):
        items = list(items)
        self.messages, self.bytes = self.messages + 1, self.bytes + len(pickle.dumps(items))
        return super().gather(items)


def measure(net, name, options):
    comm, marks = Counting(MPI.COMM_WORLD), []
    result = dopf.solve(
        net,
        areas=5,
        comm=comm,
        callback=lambda _: marks.append((comm.messages, comm.bytes)),
        **options,
    )
    messages, size = (
        (last - first) / (len(marks) - 1) for first, last in zip(marks[0], marks[-1], strict=True)
    )
    wide_area = result.seconds + comm.messages * ROUND_TRIP + 2 * comm.bytes / BYTES_A_SECOND
    if comm.rank == 0:
        serial = dopf.solve(net, areas=5, **options)
        print(
            f"{net.name:<18}{name:<16}{result.iterations:>5}{messages:>10.1f}{size / 1e3:>9.1f}"
            f"{serial.seconds:>10.2f}{result.seconds:>8.2f}{wide_area:>13.1f}",
            flush=True,
        )
    MPI.COMM_WORLD.Barrier()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default="case118_ieee,case1354_pegase,case9241_pegase")
    args = parser.parse_args()
    dopf.solve("demo", step="admm")
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{'case':<34}{'its':>5}{'messages':>10}{'kB':>9}"
            f"{'serial s':>10}{'MPI s':>8}{'wide-area s':>13}"
        )
    for case in args.cases.split(","):
        net = dopf.read(f"pglib:{case}")
        for name, options in VARIANTS.items():
            measure(net, name, options)


if __name__ == "__main__":
    main()
