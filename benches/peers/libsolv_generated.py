"""Prints the seconds that libsolv takes to decide each package of a generated repository."""
import json
import sys
import time
from pathlib import Path

import solv
from libsolv import add_repository, new_pool

packages = json.loads((Path(sys.argv[1]) / "packages.json").read_text())
packages = [{"vendor": "samples", **package} for package in packages if "fields" not in package]
base = {"name": "haiku", "version": "1-1", "vendor": "samples", "provides": ["haiku = 1"], "requires": [], "replaces": []}
for package in packages:
    package["provides"].append(f"{package['name']} = 1.0")

pool = new_pool()
pool.installed = add_repository(pool, [base], -1)
add_repository(pool, packages, 1)
pool.createwhatprovides()

start = time.perf_counter()
for package in packages:
    solver = pool.Solver()
    job = pool.Job(solv.Job.SOLVER_INSTALL | solv.Job.SOLVER_SOLVABLE_NAME, pool.str2id("pkg:" + package["name"]))
    if not solver.solve([job]):
        solver.transaction()
print(time.perf_counter() - start)
