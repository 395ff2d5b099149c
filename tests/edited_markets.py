"""Small random models from `formulate` with rules added, and their optimal auctions by brute force.

The package only builds the model. What is feasible, who wins and who pays are worked out here, from the
instance and from the rules as plain numbers.
"""

import math
import random
from fractions import Fraction
from functools import cached_property
from itertools import combinations, pairwise, product

import pyomo.environ as pyo

import optauction as oa

KINDS = ("interference", "overselling", "linear")
TOP = 8  # a prior is uniform from 0 to this, so a bid of b has the weight 2 b - TOP
CELLS = ("west", "middle", "east")  # in a row, so that only neighbours interfere


class EditedMarket:
    """An allocation is a tuple with each bidder's share. A rule is (factors, factor of y, limit).

    It says that the winners' factors, plus the user's whole variable y from 0 to 2 times its own, sum to no
    more than the limit. Odd seeds have priors. The rules always forbid something, and never forbid idleness.
    """

    def __init__(self, kind, seed):
        rng = random.Random(f"{kind} {seed}")
        self.kind, self.has_priors = kind, bool(seed % 2)
        self.ids = list("abcd"[: rng.choice([3, 3, 4])])
        self.bids = [Fraction(rng.randint(7 if self.has_priors else 1, 2 * TOP), 2) for _ in self.ids]
        while True:
            self.instance = _INSTANCES[kind](rng, self.ids)
            self.unedited = _ALLOCATIONS[kind](self.instance)
            self.rules = [_rule(rng, len(self.ids), seed % 4 > 1) for _ in range(rng.randint(1, 3))]
            self.feasible = list(filter(self._keeps_rules, self.unedited))
            if 2 < len(self.feasible) < len(self.unedited):
                break
        for bidder, bid in zip(self.instance["bidders"], self.bids, strict=True):
            bidder["bid"] = float(bid)
        if self.has_priors:
            self.instance["prior"] = f"uniform(0, {TOP})"

    @cached_property
    def model(self):
        model = oa.formulate(oa.from_dict(self.instance))
        if any(own for _, own, _ in self.rules):
            model.y = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
        model.added = pyo.ConstraintList()
        for factors, own, limit in self.rules:
            total = sum(a * model.wins[name] for a, name in zip(factors, self.ids, strict=True) if a)
            model.added.add(total + (own * model.y if own else 0) <= limit)
        return model

    def _keeps_rules(self, shares):
        return any(
            all(
                sum(a for a, share in zip(factors, shares, strict=True) if share) + own * y <= limit
                for factors, own, limit in self.rules
            )
            for y in range(3)
        )

    def weights(self, bids):
        return [2 * min(Fraction(bid), TOP) - TOP if self.has_priors else Fraction(bid) for bid in bids]

    def allocation(self, bids):
        """Nobody wins without a positive weight. Ties go to the earliest-listed bidder."""
        weights = self.weights(bids)

        def rank(shares):
            return _dot(weights, shares), [bool(x) if self.kind == "overselling" else x for x in shares]

        allowed = (s for s in self.feasible if all(w > 0 or not x for w, x in zip(weights, s, strict=True)))
        return max(allowed, key=rank)

    def value(self, bids):
        return _dot(self.weights(bids), self.allocation(bids))

    def curve(self, place, bids):
        """(from, to, share) for each stretch of this bidder's own bid, from 0 up to `TOP` or its bid."""
        others = self.weights(bids)
        others[place] = 0
        lines = {(shares[place], _dot(others, shares)) for shares in self.feasible}
        crossings = {0, *((v - u) / (x - y) for (x, u), (y, v) in combinations(lines, 2) if x != y)}
        marks = {Fraction(w + TOP, 2) if self.has_priors else w for w in crossings}
        top = max(TOP, Fraction(bids[place]))
        return [
            (low, high, self.allocation([*bids[:place], (low + high) / 2, *bids[place + 1 :]])[place])
            for low, high in pairwise(sorted({Fraction(0), top, *(m for m in marks if 0 < m < top)}))
        ]

    def payments(self, bids):
        """Myerson's: bid times share, less the area under the share."""
        bids = list(map(Fraction, bids))
        return tuple(
            bid * share - sum(x * (min(high, bid) - low) for low, high, x in self.curve(i, bids) if low < bid)
            for i, (bid, share) in enumerate(zip(bids, self.allocation(bids), strict=True))
        )


def _dot(weights, shares):
    return sum(Fraction(w) * x for w, x in zip(weights, shares, strict=True))


def _rule(rng, count, has_variable):
    factors = [rng.choice([-2, -1, -1, 0, 1, 1, 2]) for _ in range(count)]
    factors[rng.randrange(count)] = rng.choice([1, 2])
    return factors, rng.choice([-1, 1, -2]) if has_variable else 0, rng.choice([0, 0, 1, 2])


def _interference(rng, ids):
    bidders = [{"id": name, "demand": dict.fromkeys(rng.sample(CELLS, rng.randint(1, 2)), 1)} for name in ids]
    if rng.random() < 0.5:
        bidders[-1] |= {"demand": {rng.choice(CELLS): 2}, "partial": True}
    return {
        "kind": "interference",
        "channels": rng.randint(1, 3),
        "cells": list(CELLS),
        "interference": [list(pair) for pair in pairwise(CELLS)],
        "bidders": bidders,
    }


def _channel_allocations(instance):
    """Cells in a row can be served just if each two neighbours together need no more than the channels."""
    bidders = instance["bidders"]

    def load(cell, shares):
        return sum(x for bidder, x in zip(bidders, shares, strict=True) if cell in bidder["demand"])

    return [
        shares
        for shares in product(*(range(3 if bidder.get("partial") else 2) for bidder in bidders))
        if all(load(c, shares) + load(d, shares) <= instance["channels"] for c, d in pairwise(CELLS))
    ]


def _overselling(rng, ids):
    bidders = [{"id": name, "transmit_probability": rng.choice([0.125, 0.25, 0.5, 0.75])} for name in ids]
    return {"kind": "overselling", "bidders": bidders}


def _lone_chances(instance):
    chances = [Fraction(bidder["transmit_probability"]) for bidder in instance["bidders"]]
    return [
        tuple(q * math.prod(1 - p for j, p in enumerate(sending) if j != i) for i, q in enumerate(sending))
        for sending in product(*((Fraction(0), q) for q in chances))
    ]


def _linear(rng, ids):
    return {
        "kind": "linear",
        "variables": [
            {"name": f"x_{name}", "type": "integer", "lower": 0, "upper": rng.choice([1, 1, 2])}
            for name in ids
        ],
        "constraints": [
            {"name": "room", "terms": {f"x_{n}": rng.randint(1, 3) for n in ids}, "upper": rng.randint(3, 6)}
        ],
        "bidders": [{"id": name, "allocation": {f"x_{name}": 1}} for name in ids],
    }


def _knapsack_allocations(instance):
    (room,) = instance["constraints"]
    points = product(*(range(variable["upper"] + 1) for variable in instance["variables"]))
    return [shares for shares in points if _dot(room["terms"].values(), shares) <= room["upper"]]


_INSTANCES = dict(zip(KINDS, (_interference, _overselling, _linear), strict=True))
_ALLOCATIONS = dict(zip(KINDS, (_channel_allocations, _lone_chances, _knapsack_allocations), strict=True))
