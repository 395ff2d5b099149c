"""Core prices from a row for every coalition, by scipy's LP and a least-distance QP. It shares no code."""

from fractions import Fraction
from itertools import combinations, product
from random import Random

import numpy as np
from scipy.optimize import linprog, nnls

from tests.interference.ruled import Enumeration


def reference(points, won, vcg, weights=None):
    """`points` are (each bidder's gain, the seller's cost), and `won` is the one that is priced."""
    (values, cost), everyone = won, range(len(vcg))
    winners = [i for i in everyone if values[i]]
    if not winners:
        return [0.0] * len(vcg)
    gains, costs = np.array([g for g, _ in points], float), np.array([c for _, c in points], float)
    rows, needs = [], []  # on the winners' rises above VCG
    for size in range(len(vcg) + 1):
        for coalition in combinations(everyone, size):
            worth = (gains[:, list(coalition)].sum(axis=1) - costs).max()
            rows.append([float(i not in coalition) for i in winners])
            needs.append(worth + float(cost - sum(values[i] if i in coalition else vcg[i] for i in winners)))
    unit = np.eye(len(winners))
    rows = np.vstack([rows, unit, -unit])
    needs = np.array([*needs, *[0] * len(winners), *(vcg[i] - values[i] for i in winners)], float)
    least = linprog(np.ones(len(winners)), -rows, -needs, bounds=(None, None)).fun
    rows, needs = np.vstack([rows, -np.ones(len(winners))]), np.append(needs, -least) - 1e-9
    # Lawson and Hanson reduce the shortest vector under inequalities to non-negative least squares.
    stretch = np.sqrt([float(weights[i]) if weights else 1.0 for i in winners])
    stacked, target = np.vstack([(rows * stretch).T, needs]), np.append(np.zeros(len(winners)), 1)
    residual = stacked @ nnls(stacked, target, maxiter=10_000)[0] - target
    rises = dict(zip(winners, -residual[:-1] / residual[-1] * stretch, strict=True))
    return [float(vcg[i]) + rises.get(i, 0) for i in everyone]


def interference_prices(instance, weights=None):
    market = Enumeration(instance)

    def point(shares):
        gains = [market.earned(s, i, market.weights) if s[0] else 0 for i, s in enumerate(shares)]
        return gains, market.costs[shares]

    best = market.best(market.weights)
    vcg = [market.payment(i, best) if share[0] else 0 for i, share in enumerate(best)]
    return vcg, reference(list(map(point, market.allowed(market.weights))), point(best), vcg, weights)


def package_market(seed):
    """Small bidders against large ones, so that VCG is often outside the core."""
    rng, cells = Random(seed), list("wxyz")
    channels = rng.choice([1, 1, 2])

    def demand(size):
        return {cell: rng.randint(1, channels) if size < 2 else channels for cell in rng.sample(cells, size)}

    def bid(wanted):
        return sum(
            rng.randint(3, 9) if len(wanted) < 2 else rng.randint(2, 6) for _ in range(sum(wanted.values()))
        )

    bidders = []
    for i, size in enumerate([1, 1, 1, 1, 2, 3, rng.randint(2, 4)]):
        wanted, form = demand(size), rng.random()
        if form < 0.25:
            bidder = {
                "alternatives": [{"demand": d, "bid": bid(d)} for d in (wanted, demand(rng.randint(1, 2)))]
            }
        elif form < 0.45 and size < 3:
            bidder = {"demand": wanted, "partial": True, "bid": rng.randint(3, 9)}
        elif form < 0.55 and size < 2:
            bidder = {"total_channels": 1, "cells": rng.sample(cells, 2), "bid": rng.randint(3, 9)}
        else:
            bidder = {"demand": wanted, "bid": bid(wanted)}
        if "bid" in bidder and rng.random() < 0.2:
            bidder["reserve"] = rng.randint(1, 5)
        bidders.append({"id": f"b{i}", **bidder})
    instance = {"kind": "interference", "channels": channels, "cells": cells, "bidders": bidders}
    instance["interference"] = [["w", "x"]] if rng.random() < 0.2 else []
    if channels > 1 and rng.random() < 0.2:
        instance["domains"] = {"z": [2]}
    if rng.random() < 0.3:
        instance["caps"] = [{"bidders": rng.sample([b["id"] for b in bidders], 3), "channels": 2}]
    if rng.random() < 0.5:
        instance["reserve_prices"] = {cell: rng.choice(["1/3", "1/2", 1, 2]) for cell in cells}
    return instance


def linear_market(seed):
    """The instance, and its feasible (allocation, cost) pairs. Shares may be sums, or be forced."""
    rng, count = Random(seed), 6
    tops = [rng.choice([1, 1, 2, 3]) if v < 4 else 1 for v in range(count)]
    rows = [({v: 1, **{big: tops[v] for big in (4, 5) if rng.random() < 0.7}}, tops[v]) for v in range(4)]
    shares = [{v: rng.choice([1, 1, Fraction(1, 2)])} for v in range(count)]
    if rng.random() < 0.3:  # one bidder's winning needs another's
        rows.append(({0: 1, 1: -tops[0]}, 0))
    if rng.random() < 0.3:
        shares[2] = {2: 1, 3: 1}
    elif rng.random() < 0.4:
        shares[2] = {2: 2, 3: -1}
        rows.append(({3: 1, 2: -2}, 0))
    cost = {v: rng.choice([Fraction(1, 2), 1]) for v in range(count)} if rng.random() < 0.5 else {}
    bidders = [
        {"id": f"b{v}", "bid": rng.randint(3, 9) if v < 4 else rng.randint(8, 30)} for v in range(count)
    ]
    for bidder in bidders:
        if rng.random() < 0.15:
            bidder["reserve"] = rng.randint(1, 4)

    def named(terms):
        return {f"x{v}": a for v, a in terms.items()}

    def total(terms, x):
        return sum(a * x[v] for v, a in terms.items())

    instance = {
        "kind": "linear",
        "variables": [
            {"name": f"x{v}", "type": "integer", "lower": 0, "upper": top} for v, top in enumerate(tops)
        ],
        "constraints": [{"terms": named(terms), "upper": bound} for terms, bound in rows],
        "cost": named(cost),
        "bidders": [
            bidder | {"allocation": named(share)} for bidder, share in zip(bidders, shares, strict=True)
        ],
    }
    feasible = (
        x for x in product(*(range(top + 1) for top in tops)) if all(total(t, x) <= b for t, b in rows)
    )
    return instance, [(tuple(total(share, x) for share in shares), total(cost, x)) for x in feasible]
