"""Measures `from_model` against its two speed targets. Run it on an idle machine:

    python benchmarks/linear.py [packing] [knapsack] [--data FOLDER] [--seeds N ...]

packing: a CATS market written as a plain set-packing model takes at most twice as long as the same market
read from its file. One side counts `from_model` and `solve`, and the other `load` and `solve`.

knapsack: with 100 bidders and 5 rows, the whole auction is at least 5 times faster than one cold HiGHS solve
for the allocation and one for each winner. HiGHS is stopped early. The ratio "over" is measured, with the
solves that it had not reached counted as free. The ratio "projected" gives them the mean time of those
that it had started, and is the one held to the target. The search was developed on seeds under 100.

Times are processor seconds. The exit code is 1 if a target is missed or two answers differ.
"""

import argparse
import sys
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterNumericType

import optauction as oa
from optauction.budget import Budget
from optauction.solvers.milp import backend_type
from optauction.solvers.milp.backend import LoadedProgram
from optauction.solvers.milp.compiling import compile_model

BIDDERS, ROWS = 100, 5
HIGHS_SECONDS = 15  # for each market; its whole loop would take many minutes
KNAPSACKS = [(False, 0.25), (False, 0.5), (True, 0.25), (True, 0.5), (True, 0.75)]  # (correlated, tightness)
MOST_SECONDS = 40  # for one of our own solves
CATS_SECONDS = 8  # a file that takes longer as read from CATS is left out
LEAST_FILE = 4_000  # bytes; a smaller market takes too short a time to measure
SHORT_SECONDS, REPEATS = 0.3, 3  # a shorter time is the least of several


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def least_timed(work, *arguments):
    answer, seconds = timed(work, *arguments)
    again = [timed(work, *arguments)[1] for _ in range(REPEATS if seconds < SHORT_SECONDS else 0)]
    return answer, min([seconds, *again])


def priced(model, allocation, bids):
    return oa.solve(oa.from_model(model, allocation, bids), time_limit=MOST_SECONDS)


def packing_model(auction):
    """A variable for each bid, a row for each good, and one for each bidder with several bids."""
    model, users, allocation = pyo.ConcreteModel(), {}, {}
    offers = [(i, a) for i, bidder in enumerate(auction.bidders) for a in range(len(bidder.options))]
    model.x = pyo.Var(offers, domain=pyo.Binary)
    for i, bidder in enumerate(auction.bidders):
        for a, option in enumerate(bidder.options):
            for good in [*option.demand, i]:
                users.setdefault(good, []).append(model.x[i, a])
        # A bidder's lesser bids count as shares of its highest, which gives the same payments.
        shares = [1 if option.bid is None else option.bid / bidder.bid for option in bidder.options]
        allocation[bidder.id] = sum(share * model.x[i, a] for a, share in enumerate(shares))
    model.once = pyo.ConstraintList()
    for variables in users.values():
        if len(variables) > 1:
            model.once.add(sum(variables) <= 1)
    return model, allocation, {bidder.id: bidder.bid for bidder in auction.bidders}


def packing(path):
    theirs, their_time = least_timed(lambda: oa.solve(oa.load(path), time_limit=CATS_SECONDS))
    if theirs.status != "optimal":
        print(f"{path.name:32} left out: open after {CATS_SECONDS} s as read from CATS")
        return True
    ours, our_time = least_timed(priced, *packing_model(oa.load(path)))
    agree = ours.status == "optimal" and ours.objective_value_exact == theirs.objective_value_exact
    ratio = our_time / their_time
    print(
        f"{path.name:32} from_model {our_time:6.2f} s   CATS {their_time:6.2f} s   ratio {ratio:5.2f}", end=""
    )
    print("" if agree else "   DIFFERENT OR UNFINISHED", flush=True)
    return agree and ratio <= 2


def knapsack_model(seed, correlated, tightness):
    """Correlated values follow the sizes, which makes a knapsack hard."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 1001, (ROWS, BIDDERS))
    values = sizes.mean(axis=0) + 500 * rng.random(BIDDERS) if correlated else rng.integers(1, 1001, BIDDERS)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(BIDDERS), domain=pyo.Binary)
    model.room = pyo.ConstraintList()
    for row in sizes.tolist():
        model.room.add(sum(size * model.x[i] for i, size in enumerate(row)) <= int(tightness * sum(row)))
    return model, model.x, dict(enumerate(map(int, values)))


def cold_payments(model, bids):
    """The payments that HiGHS finds in its time, and the number of solves that it started."""
    model.objective = pyo.Objective(expr=sum(bid * model.x[i] for i, bid in bids.items()), sense=pyo.maximize)
    loaded = LoadedProgram(compile_model(model, Budget())[0], backend_type("highs"), Budget(HIGHS_SECONDS))
    best, payments = loaded.solve(), {}
    for i in np.flatnonzero(best.values).tolist() if best.status == "optimal" else ():
        loaded.set_high(i, 0)
        if (without := loaded.solve()).status != "optimal":
            return payments, len(payments) + 2
        payments[i] = without.bound - best.bound + bids[i]
        loaded.set_high(i, 1)
    return payments, len(payments) + 1


def knapsack(seed, correlated, tightness):
    model, allocation, bids = knapsack_model(seed, correlated, tightness)
    ours, our_time = timed(priced, model, allocation, bids)
    (payments, started), their_time = timed(cold_payments, model, bids)
    agree = ours.status == "optimal" and all(ours.bidders[i].payment == paid for i, paid in payments.items())
    name, ratio = f"{'' if correlated else 'un'}correlated {tightness} seed {seed}", their_time / our_time
    solves = 1 + sum(row.wins for row in ours.bidders)
    projected = ratio * solves / started
    print(
        f"{name:32} from_model {our_time:6.2f} s   HiGHS {their_time:6.2f} s, {started} of {solves} solves"
        f"   over {ratio:.1f}, projected {projected:.0f}{'' if agree else '   DIFFERENT OR UNFINISHED'}",
        flush=True,
    )
    return agree and projected >= 5


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", default=["packing", "knapsack"])
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data/cats"), help="a folder of CATS files"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[101])
    options, met = parser.parse_args(), []
    RegisterNumericType(Fraction)
    for warm_up in (oa.generate("packing", bidders=80), oa.from_model(*knapsack_model(0, False, 0.1))):
        oa.solve(warm_up)  # loads the libraries
    if "packing" in options.targets:
        if not (paths := [p for p in sorted(options.data.glob("*")) if p.stat().st_size >= LEAST_FILE]):
            parser.error(f"there are no CATS files in {options.data}; name their folder with --data")
        met += map(packing, paths)
    if "knapsack" in options.targets:
        met += [knapsack(seed, *family) for seed in options.seeds for family in KNAPSACKS]
    print(f"{sum(met)} of {len(met)} met their target.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
