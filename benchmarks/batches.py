"""Measures `solve_batch` on small markets against `solve`. Run it on an idle machine:

    python benchmarks/batches.py [--rows N ...]

A row of a batch should cost at most 1/200 of a solve. Each batch pays for listing its market, but not for
imports. `solve` is timed on the first rows, whose markets are built beforehand.

Times are processor seconds. The exit code is 1 if a target is missed or two answers differ.
"""

import argparse
import sys
import time

import numpy as np

import optauction as oa
from optauction.pricing.listed import batch as listed

TARGET = 200
SOLVED_ROWS = 60
PRIORS = {
    "uniform": "uniform(0, 10)",
    "discrete": "discrete([2, 3, 4, 8], [0.6, 0.05, 0.05, 0.3])",
    "irregular": "mixture([0.75, 0.25], [uniform(0, 3), uniform(3, 8)])",
}


def six_links():
    """Two budgets, two bidders for several blocks, a link that needs another, and a cost."""
    tops = dict(zip("abcdef", (1, 1, 3, 1, 2, 1), strict=True))
    return {
        "kind": "linear",
        "variables": [{"name": v, "type": "integer", "lower": 0, "upper": top} for v, top in tops.items()],
        "constraints": [
            {"terms": dict(zip(tops, (4, 2, 3, 5, 2, 3), strict=True)), "upper": 12},
            {"terms": dict(zip(tops, (1, 3, 1, 2, 3, 2), strict=True)), "upper": 8},
            {"terms": {"a": 1, "b": -1}, "upper": 0},
        ],
        "cost": {"b": 1},
        "bidders": [{"id": v, "bid": 1, "allocation": v} for v in tops],
    }


def local_local_global(kind, reserves=(0, 0, 0)):
    goods = {"east": "A", "west": "B", "global": "AB"}
    bidders = [{"id": i, "bid": 1, "reserve": reserve} for i, reserve in zip(goods, reserves, strict=True)]
    if kind == "interference":
        bidders = [bidder | {"demand": dict.fromkeys(goods[bidder["id"]], 1)} for bidder in bidders]
        return {"kind": kind, "channels": 1, "bidders": bidders}
    rows = [{"terms": {local: 1, "global": 1}, "upper": 1} for local in ("east", "west")]
    bidders = [bidder | {"allocation": bidder["id"]} for bidder in bidders]
    return {"kind": kind, "variables": list(goods), "constraints": rows, "bidders": bidders}


def partial_requests():
    demands = [{"a": 2}, {"b": 3}, {"c": 2}, {"a": 1, "d": 2}, {"b": 1, "c": 1}, {"d": 2}]
    bidders = [{"id": i, "bid": 1, "demand": demand, "partial": True} for i, demand in enumerate(demands)]
    path = [["a", "b"], ["b", "c"], ["c", "d"]]
    return {"kind": "interference", "channels": 3, "interference": path, "bidders": bidders}


def cases():
    """Each is a name, an instance, a mechanism, and the prior of the bids; None for small whole numbers."""
    for name, market in (("linear", six_links()), ("partial", partial_requests())):
        yield f"{name}, whole bids", market, "exact", None
        for label, prior in PRIORS.items():
            yield f"{name}, {label} prior", market | {"prior": prior}, "exact", prior
    for kind in ("interference", "linear"):
        for mechanism, reserves in (("core", (0, 0, 0)), ("core-weighted", (1, 0.5, 1.5))):
            for label, prior in (("whole", None), ("uniform", PRIORS["uniform"])):
                yield (
                    f"{mechanism}, {kind}, {label} bids",
                    local_local_global(kind, reserves),
                    mechanism,
                    prior,
                )


def measure(auction, mechanism, bids):
    """The seconds for one row by `solve` and in the batch, and whether the answers agree."""
    markets = [auction.with_bids(row) for row in bids[:SOLVED_ROWS].tolist()]
    oa.solve(markets[0], mechanism)
    oa.solve_batch(auction, bids[:2], mechanism)
    listed._attempts.clear()
    start = time.process_time()
    batch = oa.solve_batch(auction, bids, mechanism)
    middle = time.process_time()
    solved = [oa.solve(market, mechanism).bidders for market in markets]
    end = time.process_time()
    expected = [[(bidder.allocation, bidder.payment) for bidder in row] for row in solved]
    agree = np.allclose(np.dstack([batch.allocation, batch.payment])[:SOLVED_ROWS], expected, 1e-9, 0)
    return (end - middle) / len(markets), (middle - start) / len(bids), agree


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[2_000, 100_000])
    sizes, rng, passed = parser.parse_args().rows, np.random.default_rng(0), True
    for name, instance, mechanism, prior in cases():
        auction = oa.from_dict(instance)
        for rows in sizes:
            shape = (rows, len(auction.bidders))
            bids = oa.prior(prior).sample(rng, shape) if prior else rng.integers(0, 7, shape) * 1.0
            alone, together, agree = measure(auction, mechanism, bids)
            verdict = "DIFFERENT" if not agree else "met" if alone >= TARGET * together else "MISSED"
            passed &= verdict == "met"
            times = f"solve {alone * 1e3:6.2f} ms, batch {together * 1e6:6.2f} us a row"
            print(f"{name:44}{rows:8,} rows: {times}, {alone / together:7,.0f}x {verdict}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
