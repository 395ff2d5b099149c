"""Rules that share the user's variables are searched, and proved, for each choice of those in turn."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, product

import pytest

import optauction as oa
from optauction.overselling.search.side_rules import SideRules
from tests.overselling.reference import market
from tests.overselling.ruled import with_rules
from tests.proofs.markets import accepts, certify


def drawn(seed):
    """Bids, chances and rules, of which several name each of y and z. Nobody winning is allowed."""
    rng = random.Random(seed)
    size, rules = rng.randint(3, 6), []
    for own in ("y", "y", "z", "z", "yz")[rng.randint(0, 1) :]:
        terms = {i: rng.choice([-1, 1, 1, 2]) for i in rng.sample(range(size), rng.randint(0, 3))}
        terms |= {name: rng.choice([-2, -1, -1, 1]) for name in own}
        if rng.random() < 0.15:
            terms["silence", size - 1] = -1
        rules.append((terms, *rng.choice([(None, 0), (None, 0), (None, 1), (-1, 0)])))
    chances = [Fraction(rng.choice([1, 1, 2, 3, 5, 10]), 10) for _ in range(size)]
    return [rng.randint(1, 5) for _ in range(size)], chances, rules


def enumerated(bids, chances, rules):
    """Each bidder's allocation and VCG payment."""

    def allows(wins):
        known = dict(enumerate(wins))
        known["silence", len(wins) - 1] = math.prod(1 - q * x for q, x in zip(chances, wins, strict=True))
        totals = [
            [sum(a * (known | {"y": y, "z": z})[name] for name, a in terms.items()) for terms, *_ in rules]
            for y, z in product((0, 1), (-1, 0, 1))
        ]
        ends = [(-99 if lower is None else lower, upper) for _, lower, upper in rules]
        return any(all(low <= x <= high for x, (low, high) in zip(row, ends, strict=True)) for row in totals)

    points = {}
    for wins in filter(allows, product((0, 1), repeat=len(bids))):
        sending = [q * x for q, x in zip(chances, wins, strict=True)]
        if 1 not in sending or sum(wins) == 1:
            points[wins] = [
                q * math.prod(1 - p for j, p in enumerate(sending) if j != i) for i, q in enumerate(sending)
            ]

    def worth(shares, without=None):
        return sum(bids[i] * x for i, x in enumerate(shares) if i != without)

    best = points[max(points, key=lambda wins: (worth(points[wins]), wins))]
    return [
        (x, x and max(worth(shares, i) for shares in points.values()) - worth(best, i))
        for i, x in enumerate(best)
    ]


def ruled(bids, chances, rules):
    return with_rules(
        market(bids, chances), rules, ["y", {"name": "z", "type": "integer", "lower": -1, "upper": 1}]
    )


def summary(outcome):
    return [(row.allocation_exact, row.payment_exact) for row in outcome.bidders]


def test_cases_equal_enumeration_and_are_proved():
    for seed in range(200):
        outcome = oa.solve(ruled(*drawn(seed)), objective="welfare", prove=True)
        assert (summary(outcome), outcome.guarantee) == (enumerated(*drawn(seed)), "proved"), seed
        assert outcome.certificate["evidence"]["by_cases"]


@pytest.mark.parametrize("prior", ["uniform(0, 5)", "normal(2, 1)"])
def test_with_priors_cases_equal_the_single_search(prior, monkeypatch):
    for seed in range(25):
        auction = ruled(*drawn(seed))
        auction = replace(auction, bidders=[replace(bidder, prior=prior) for bidder in auction.bidders])
        outcome = oa.solve(auction, prove=True)
        with monkeypatch.context() as patch:
            patch.setattr(SideRules, "cases", lambda self: [])
            single = oa.solve(auction, prove=True)
        assert [row.payment for row in outcome.bidders] == pytest.approx([r.payment for r in single.bidders])
        assert outcome.guarantee == single.guarantee == "proved", seed


def test_a_search_that_bars_too_many_is_never_believed(monkeypatch):
    honest, wrong = SideRules._case, 0

    def hasty(self, values):
        case, barred = honest(self, values)
        return case, barred | {0} if values[0] else barred

    monkeypatch.setattr(SideRules, "_case", hasty)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    for seed in range(60):
        auction = ruled(*drawn(seed))
        outcome = oa.solve(auction, objective="welfare", prove=True, payments=False)
        if [x for x, _ in summary(outcome)] != [x for x, _ in enumerated(*drawn(seed))]:
            wrong += 1
            assert not accepts(auction, outcome.certificate), seed
    assert wrong


def test_the_best_two_of_six_operators_among_a_thousand_bidders():
    plain, operators = oa.generate("overselling", seed=1, bidders=1000), list("uvwxyz")
    rules = [({i: 1, operators[i % 6]: -1}, None, 0) for i in range(1000)]
    auction = with_rules(plain, [*rules, (dict.fromkeys(operators, 1), None, 2)], operators)
    certificate = certify(auction)
    pairs = ([b for i, b in enumerate(plain.bidders) if i % 6 in pair] for pair in combinations(range(6), 2))
    best = max(oa.solve(replace(plain, bidders=some), payments=False).objective_value for some in pairs)
    assert certificate["outcome"]["objective_value"] == best and accepts(auction, certificate)
    del certificate["evidence"]["answers"][0]["tree"][-1]
    assert "leaves a branch open" in oa.verify(auction, certificate).failure
