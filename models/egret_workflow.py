"""An Egret workflow, moved over by one import.

It was `from egret.models.dcopf import solve_dcopf`. The rest is as an Egret user wrote it,
until the last step asks for a distributed solve.
"""

import tempfile
from pathlib import Path

from egret.data.model_data import ModelData

from pyomo_dopf.egret import solve_dcopf

# Any ModelData will do; the demo grid needs no file.
md = solve_dcopf("demo", solver_tee=False)

for _, load in md.elements("load"):
    load["p_load"] *= 1.05
area = {name: bus["area"] for name, bus in md.elements("bus")}
exports = {
    name: 1 if area[line["from_bus"]] == 1 else -1
    for name, line in md.elements("branch")
    if (area[line["from_bus"]] == 1) != (area[line["to_bus"]] == 1)
}
md.data["elements"]["interface"] = {
    "west exports": {
        "lines": list(exports),
        "line_orientation": list(exports.values()),
        "minimum_limit": None,
        "maximum_limit": 150.0,
    }
}

solved = solve_dcopf(md, "highs", solver_tee=False)
prices = solved.attributes("bus")["lmp"].values()
print(f"central: {solved.data['system']['total_cost']:,.2f} $/h")
print(f"prices: {min(prices):.2f} to {max(prices):.2f} $/MWh")
print(f"west exports: {solved.data['elements']['interface']['west exports']['pf']:.1f} MW")

with tempfile.TemporaryDirectory() as folder:
    file = str(Path(folder) / "solved.json.gz")
    solved.write(file)
    apart = solve_dcopf(ModelData.read(file), solver_tee=False, method="kron-admm", areas=area)
print(f"by area: {apart.data['system']['total_cost']:,.2f} $/h")
