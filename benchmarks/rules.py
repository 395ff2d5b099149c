"""Measures what added rules cost, and a batch on a large map. Run it on an idle machine:

    python -m benchmarks.rules [--seeds tuning] [--only TEXT]

A model with one binding rule should cost at most twice the plain solve, and 50 rows that each change one bid
at most 10 solves. Building the Pyomo model is not timed; finding its edits and the second look are.

Times are processor seconds, the least of a few runs. The exit code is 1 if a target is missed.
"""

import argparse
import random
import sys
import time
from functools import partial

import numpy as np
import pyomo.environ as pyo

import optauction as oa
from benchmarks.comparing import SEEDS
from benchmarks.measuring import markdown
from optauction.interference.search.plugins import ChannelPlugins
from optauction.pricing.listed import batch as listed

MARKETS = {
    "cellular, 150": partial(oa.generate, "cellular", bidders=150),
    "geometric, 300 x 3": partial(oa.generate, "geometric", bidders=300, channels=3),
    "geometric, 9,000 x 1": partial(oa.generate, "geometric", bidders=9000, channels=1),
    "overselling, 1,000": partial(oa.generate, "overselling", bidders=1000),
}
ONE_RULE_TARGET, BATCH_TARGET, BATCH_ROWS = 2, 10, 50
LIMIT = 130  # seconds; with less, a cold cache of kernels would be filled by another process meanwhile


def seconds(work):
    """Up to five runs, for as long as they take under two seconds in all."""
    times = []
    while len(times) < 5 and sum(times) < 2:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def apart(wins, winners, losers, rng):
    one, other = rng.sample(winners, 2)
    return wins[one] + wins[other] <= 1


def needs(wins, winners, losers, rng):
    return wins[rng.choice(winners)] <= wins[rng.choice(losers)]


def quota(wins, winners, losers, rng):
    some = rng.sample(winners, min(4, len(winners)))
    return sum(wins[name] for name in [*some, *rng.sample(losers, 4)]) <= len(some) - 1


def with_rules(auction, plain, makers, rng):
    """The seconds for a model with a rule from each maker. The plain optimum breaks each rule."""
    winners, losers = ([row.id for row in plain.bidders if row.wins == side] for side in (True, False))
    model = oa.formulate(auction)
    model.added = pyo.ConstraintList()
    for make in makers:
        model.added.add(make(model.wins, winners, losers, rng))
    marks = iter(range(2, 100))

    def solve():
        row = model.added[1]  # a new edit for each run, so that no run finds its market ready
        row.set_value((mark := next(marks)) * first.args[0] <= mark * first.args[1])
        return oa.solve(model, time_limit=LIMIT)

    first = model.added[1].expr
    spent, outcome = seconds(solve)
    assert outcome.objective_value < plain.objective_value or outcome.status == "limit"
    return spent


def rule_rows(seeds, only):
    for name, generate in MARKETS.items():
        for seed in seeds if only in name else ():
            auction, rng = generate(seed=seed), random.Random(seed)
            alone, plain = seconds(partial(oa.solve, auction, time_limit=LIMIT))
            sorts = (apart, needs, quota)
            ones = [with_rules(auction, plain, [make], rng) / alone for make in sorts]
            ten = with_rules(auction, plain, rng.choices(sorts, k=10), rng) / alone
            verdict = "met" if max(ones) <= ONE_RULE_TARGET else "missed"
            yield [name, seed, f"{alone:.3g}", *(f"{ratio:.2f}" for ratio in (*ones, ten)), verdict]


def batch_rows(seeds, only):
    for seed in seeds if only in "batch" else ():
        auction, rng = (
            oa.generate("geometric", seed=seed, bidders=1000, channels=1),
            np.random.default_rng(seed),
        )
        alone, ratios = seconds(partial(oa.solve, auction))[0], []
        for digits in (2, 17):
            table = np.tile([float(bidder.bid) for bidder in auction.bidders], (BATCH_ROWS, 1))
            for row in table:
                row[rng.integers(len(row))] = round(rng.uniform(0, row.max()), digits)
            listed._attempts.clear()
            ratios.append(seconds(partial(oa.solve_batch, auction, table))[0] / alone)
        verdict = "met" if max(ratios) <= BATCH_TARGET else "missed"
        yield [seed, f"{alone:.3g}", *(f"{ratio:.1f}" for ratio in ratios), verdict]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", choices=SEEDS, default="reporting", help="never tune on the default")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="only the markets whose name contains this"
    )
    options = parser.parse_args()
    ChannelPlugins.kernels.load()
    rules, batches = (list(rows(SEEDS[options.seeds], options.only)) for rows in (rule_rows, batch_rows))
    print(markdown(["market", "seed", "plain s", "apart", "needs", "quota", "ten rules", "verdict"], rules))
    print("\n" + markdown(["seed", "solve s", "bids in cents", "long floats", "verdict"], batches))
    return int(any(row[-1] != "met" for row in (*rules, *batches)))


if __name__ == "__main__":
    sys.exit(main())
