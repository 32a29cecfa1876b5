"""The size of a report, and the time to lay out its grid and write it, beside the solve's.

python algorithms/reports.py [--cases pglib:case118_ieee ...]
"""

import argparse
import tempfile
import time
from pathlib import Path

import pyomo_dopf as dopf
from pyomo_dopf.results.plots.drawing import Drawing

CASES = ["case118_ieee", "case1354_pegase", "case10000_goc", "case30000_goc"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[f"pglib:{name}" for name in CASES])
    print("| Case | Buses | Solve, CPU s | Layout, CPU s | Rest of the report, CPU s | MB |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in parser.parse_args().cases:
        net = dopf.read(case)
        with tempfile.TemporaryDirectory() as folder:
            page, clock = Path(folder) / "report.html", [time.process_time()]
            result = dopf.solve(net)
            clock.append(time.process_time())
            Drawing.of(result)
            clock.append(time.process_time())
            result.report(page)
            clock.append(time.process_time())
            seconds = " | ".join(f"{clock[k + 1] - clock[k]:.1f}" for k in range(3))
            size = page.stat().st_size / 1e6
        print(f"| {net.name} | {len(net.buses):,} | {seconds} | {size:.1f} |", flush=True)


if __name__ == "__main__":
    main()
