"""Run scripts and `dopf` in several processes on loopback."""

import atexit
import faulthandler
import io
import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path

_LOOPBACK = ["-launcher", "fork", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"]
# The ranks share the cores with other tests, so one that waits must not spin.
_YIELDING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
_SECONDS = 120
_DONE = "done: "


def _command(ranks, *words):
    launcher = Path(sys.executable).with_name("mpiexec")
    return [launcher, *_LOOPBACK, "-n", str(ranks), sys.executable, *map(str, words)]


def mpiexec(ranks, *words):
    """The finished process of `mpiexec -n ranks python words...`."""
    options = {"capture_output": True, "text": True, "env": os.environ | _YIELDING}
    return subprocess.run(_command(ranks, *words), timeout=_SECONDS, **options)


def dopf(ranks, *words):
    """As the finished process of `mpiexec -n ranks dopf words...`."""
    if ranks != 2:
        return mpiexec(ranks, "-m", "pyomo_dopf", *words)
    return _run("import sys, pyomo_dopf.cli as cli; status = cli.main(sys.argv[1:])", words)


def printed(script, *arguments):
    """What a script prints on two ranks. The test fails if it raises on either."""
    done = _run(script, arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@cache
def _two_ranks():
    """Starting ranks takes longer than most scripts, so the scripts share a pair."""
    ranks = subprocess.Popen(
        _command(2, "-m", "mpi4py", "-m", "tests.mpi"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=Path(__file__).parents[1],
        env=os.environ | _YIELDING,
    )
    atexit.register(lambda: ranks.poll() is None and ranks.communicate())
    return ranks


def _run(script, arguments):
    ranks, errors = _two_ranks(), ""
    job = [script, str(Path.cwd()), *map(str, arguments)]
    print(json.dumps(job), file=ranks.stdin, flush=True)
    for line in ranks.stdout:
        if line.startswith(_DONE):
            return subprocess.CompletedProcess(job, *json.loads(line.removeprefix(_DONE)), errors)
        errors += line
    _two_ranks.cache_clear()
    return subprocess.CompletedProcess(job, ranks.wait() or 1, "", errors)


def _serve():
    from mpi4py import MPI

    from pyomo_dopf.cli import startup

    startup.prepare()
    # One stream keeps what a script warns of ahead of the report of its end.
    os.dup2(1, 2)
    comm = MPI.COMM_WORLD
    while True:
        line, arrived = "" if comm.rank else sys.stdin.readline(), comm.Ibarrier()
        while not arrived.Test():
            time.sleep(0.02)
        if not (line := comm.bcast(line)):
            return
        script, folder, *sys.argv[1:] = json.loads(line)
        names = {"__name__": "__main__", "status": 0}
        faulthandler.dump_traceback_later(_SECONDS, exit=True)
        with chdir(folder), redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
            exec(script, names)
        if ends := comm.gather((names["status"], out.getvalue())):
            statuses, texts = zip(*ends, strict=True)
            print(f"\n{_DONE}{json.dumps([max(statuses), ''.join(texts)])}", flush=True)
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve()
