"""Answers upgrade cases as Haiku's solver does. Reads JSON lines, and writes one for each."""
import json
import sys

import solv

OPERATORS = {"=": solv.REL_EQ, ">=": solv.REL_GT | solv.REL_EQ, "<": solv.REL_LT}


def relation(pool, text):
    name, *bound = text.split()
    if not bound:
        return pool.str2id(name)
    return pool.rel2id(pool.str2id(name), pool.str2id(bound[1]), OPERATORS[bound[0]])


def add_repository(pool, packages, priority):
    repository = pool.add_repo(str(len(pool.repos)))
    repository.priority = -1 - priority
    for package in packages:
        added = repository.add_solvable()
        added.name, added.evr = "pkg:" + package["name"], package["version"]
        added.arch, added.vendor = "x86_64", package["vendor"]
        added.add_deparray(solv.SOLVABLE_PROVIDES, relation(pool, f"{added.name} = {added.evr}"))
        for field, key in (
            ("provides", solv.SOLVABLE_PROVIDES),
            ("requires", solv.SOLVABLE_REQUIRES),
            ("replaces", solv.SOLVABLE_OBSOLETES),
        ):
            for text in package[field]:
                added.add_deparray(key, relation(pool, text))
    repository.internalize()
    return repository


def new_pool():
    pool = solv.Pool()
    pool.setdisttype(solv.Pool.DISTTYPE_HAIKU)
    pool.set_flag(solv.Pool.POOL_FLAG_OBSOLETEUSESPROVIDES, 1)
    pool.setarch("x86_64")
    return pool


def answer(case):
    pool = new_pool()
    pool.installed = add_repository(pool, case["installed"], -1)
    for source in case["sources"]:
        add_repository(pool, source["packages"], source["priority"])
    pool.createwhatprovides()

    solver = pool.Solver()
    solver.set_flag(solv.Solver.SOLVER_FLAG_BEST_OBEY_POLICY, 1)
    mode = solv.Job.SOLVER_DISTUPGRADE if case["sync"] else solv.Job.SOLVER_UPDATE
    if solver.solve([pool.Job(mode | solv.Job.SOLVER_SOLVABLE_ALL, 0)]):
        return None
    chosen = [pool.solvables[number] for number in solver.raw_decisions() if number > 1]
    return sorted(f"{one.name[4:]} {one.evr} {one.vendor}" for one in chosen)


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))))
