"""Small overselling markets with added rules, and a brute force over all their sets of winners."""

import math
from fractions import Fraction
from itertools import product

import optauction as oa
from tests.linear import brute


def with_rules(auction, constraints, variables=()):
    """A term is a variable's name, a bidder's position for its `win`, or (family, position)."""
    quantities, rows = {}, []
    for terms, lower, upper in constraints:
        for term in terms:
            if not isinstance(term, str):
                family, i = term if isinstance(term, tuple) else ("win", term)
                quantities[str(term)] = [family, auction.bidders[i].id]
        rows.append({"terms": {str(term): a for term, a in terms.items()}, "lower": lower, "upper": upper})
    rules = {"quantities": quantities, "variables": list(variables), "constraints": rows}
    return oa.from_dict({**auction.to_dict(), "rules": rules})


def silence(chances, wins, count):
    return math.prod(1 - q * x for q, x in zip(chances[:count], wins, strict=False))


def draw_rule(rng, q, name):
    """Its constraints, its variables, and the same rule as a test on the winners."""
    size = len(q)
    a, b = rng.sample(range(size), 2)
    sizes = {i: rng.randint(1, 3) for i in range(size)}
    signed = {i: Fraction(rng.randint(-2, 3), 2) for i in range(size)}
    some, least = rng.sample(range(size), rng.randint(2, size)), Fraction(rng.randint(4, 9), 10)
    everyone, count = dict.fromkeys(range(size), 1), rng.randint(1, 3)

    def total(terms, x):
        return sum(c * x[i] for i, c in terms.items())

    return rng.choice(
        [
            ([({a: 1, b: 1}, None, 1)], [], lambda x: not (x[a] and x[b])),
            ([({a: 1, b: -1}, None, 0)], [], lambda x: x[b] or not x[a]),
            ([({a: 1, b: -1}, 0, 0)], [], lambda x: x[a] == x[b]),
            ([(sizes, None, 4)], [], lambda x: total(sizes, x) <= 4),
            ([(signed, -1, 1)], [], lambda x: -1 <= total(signed, x) <= 1),
            ([(dict.fromkeys(some, 1), None, count)], [], lambda x: sum(x[i] for i in some) <= count),
            ([({("silence", a): 1}, least, None)], [], lambda x: silence(q, x, a + 1) >= least),
            (
                [({("win_silence", a): 1, a: -least}, 0, None)],
                [],
                lambda x: not x[a] or silence(q, x, a) >= least,
            ),
            (
                [({("silence", a): 1, b: 1}, None, 1 + least)],
                [],
                lambda x: not x[b] or silence(q, x, a + 1) <= least,
            ),
            (
                [({**everyone, name: -2}, 0, 0)],
                [{"name": name, "type": "integer", "lower": 0}],
                lambda x: sum(x) % 2 == 0,
            ),
            (
                [({i: 1, name: -1}, None, 0) if i in some else ({i: 1, name: 1}, None, 1) for i in everyone],
                [name],
                lambda x: len({i in some for i in everyone if x[i]}) < 2,
            ),
        ]
    )


def draw_market(rng, most=7, bidders=None):
    """The auction, its bidders' entries, and the test of its rules. Ties are common."""
    bidders = bidders or brute.draw_bidders(rng, rng.randint(2, most))
    tenths = rng.choice([[0, 1, 1, 2, 2, 3, 5, 10], [1, 2], [2], [1, 2, 5], [1, 1, 3, 9]])
    q = [Fraction(rng.choice(tenths), 10) for _ in bidders]
    entries = [{**bidder, "transmit_probability": chance} for bidder, chance in zip(bidders, q, strict=True)]
    rules = [draw_rule(rng, q, f"y{number}") for number in range(rng.randint(1, 3))]
    auction = with_rules(
        oa.from_dict({"kind": "overselling", "bidders": entries}),
        [row for rows, _, _ in rules for row in rows],
        [variable for _, variables, _ in rules for variable in variables],
    )
    return auction, bidders, lambda wins: all(test(wins) for _, _, test in rules)


def allocations(auction, allows, mechanism="exact"):
    """Of each allowed set in which every winner has a chance to transmit alone."""
    q = [bidder.transmit_probability for bidder in auction.bidders]
    for wins in filter(allows, product((0, 1), repeat=len(q))):
        others = [silence(q[:i] + q[i + 1 :], wins[:i] + wins[i + 1 :], len(q)) for i in range(len(q))]
        shares = [x * chance * quiet for x, chance, quiet in zip(wins, q, others, strict=True)]
        if sum(map(bool, shares)) == sum(wins) and (mechanism == "exact" or sum(wins) < 2):
            yield brute.Served(shares)
