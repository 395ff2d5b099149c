"""Measures `explain` and `check` against `solve`. Run it on an idle machine:

    python benchmarks/tools.py [--data FOLDER]

Times are processor seconds, after a first solve has paid for the imports. The exit code is 1 if a target is
missed or an answer is wrong.
"""

import argparse
import random
import sys
import time
from pathlib import Path

import optauction as oa

SOLVES_TIMED = 3  # the least is taken, which is the hardest yardstick


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def every_loser(auction, losers, _):
    whys = [oa.explain(auction, name) for name in losers]
    return all(why.complete and (why.threshold is None or why.threshold >= why.bid) for why in whys)


def one_too_many(auction, losers, winners):
    return oa.check(auction, [*winners, losers[-1]]).feasible is False


def knapsacks(count=400, size=5):
    rng, names = random.Random(0), [f"x{i}" for i in range(count * size)]
    groups = (names[first : first + size] for first in range(0, len(names), size))
    rows = [{"terms": {name: rng.randint(1, 5) for name in group}, "upper": 7} for group in groups]
    bidders = [{"id": name, "bid": rng.randint(1, 99), "allocation": name} for name in names]
    return oa.from_dict({"kind": "linear", "variables": names, "constraints": rows, "bidders": bidders})


def meets(label, auction, tool, target):
    outcome = oa.solve(auction)
    solve = min(timed(lambda: oa.solve(auction))[1] for _ in range(SOLVES_TIMED))
    losers, winners = ([row.id for row in outcome.bidders if row.wins == wins] for wins in (False, True))
    is_right, seconds = timed(lambda: tool(auction, losers, winners))
    verdict = "WRONG" if not is_right else "met" if seconds <= target * solve else "MISSED"
    print(f"{label}: {seconds:.2f} s, or {seconds / solve:.1f} solves; the target of {target} is {verdict}")
    return verdict == "met"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    stations = parser.parse_args().data / "fcc" / "new-york-200"
    met = [meets("check one winner too many", knapsacks(), one_too_many, 2)]
    if stations.exists():
        met.append(meets("explain every loser", oa.load(stations, channels="14-17"), every_loser, 10))
    else:
        print(f"explain every loser: skipped, since {stations} is absent")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
