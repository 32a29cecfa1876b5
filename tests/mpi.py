"""Run `dopf` in several processes on loopback."""

import subprocess
import sys
from pathlib import Path

_LOOPBACK = ["-launcher", "fork", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"]


def mpiexec(ranks, *words):
    """The finished process of `mpiexec -n ranks python words...`."""
    launcher = Path(sys.executable).with_name("mpiexec")
    command = [launcher, *_LOOPBACK, "-n", str(ranks), sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def dopf(ranks, *words):
    """The finished process of `mpiexec -n ranks dopf words...`."""
    return mpiexec(ranks, "-m", "pyomo_dopf", *words)
