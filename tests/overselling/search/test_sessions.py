import random
from fractions import Fraction

import pytest

from optauction.budget import Budget
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import weigh
from optauction.overselling.solve import OversellingProblem
from optauction.pricing.session import LOSES, WINS
from tests.overselling.reference import market
from tests.overselling.ruled import allocations, draw_market


@pytest.mark.parametrize(("has_rules", "solver"), [(True, "auto"), (False, "auto"), (False, "highs")])
def test_any_weights_and_fixings_equal_brute_force(has_rules, solver):
    for seed in range(60 if solver == "auto" else 8):
        rng = random.Random(seed)
        bidders = [{"id": f"b{i}", "bid": rng.choice([2, 4, 4, 5, 8])} for i in range(rng.randint(3, 6))]
        (auction, _, allows), own = draw_market(rng, bidders=bidders), [b["bid"] for b in bidders]
        if not has_rules:
            auction, allows = (
                market(own, [b.transmit_probability for b in auction.bidders]),
                lambda wins: True,
            )
        mechanism = "exact" if seed % 6 else "single-winner"
        settings = Settings(mechanism=mechanism, objective="welfare", solver=solver, budget=Budget())
        session = OversellingProblem(auction, weigh(auction.bidders, "welfare"), settings).open(0)
        list(session.allocate())
        points = list(allocations(auction, allows, mechanism))
        for _ in range(12):
            some = rng.sample(range(len(own)), rng.randint(0, 3))
            changed = {i: Fraction(rng.choice([-20, -1, 0, 0, 1, 4, 9])) for i in some}
            fixed = {
                i: rng.choice([WINS, LOSES]) for i in rng.sample(range(len(own)), rng.choice([0, 0, 1, 2]))
            }
            ranked = [
                (sum(changed.get(i, own[i]) * share for i, share in enumerate(x)), x)
                for x in points
                if all(bool(x[i]) == (fixing == WINS) for i, fixing in fixed.items())
            ]
            ties = rng.random() < 0.5
            point = session.optimum(changed, fixed, ties=ties)
            assert (point is None) == (not ranked), seed
            if ranked:
                served, (value, first) = session.served(point), max(ranked)
                shares = tuple(served[i].amount if i in served else 0 for i in range(len(own)))
                assert shares == first if ties else (value, shares) in ranked, seed
                assert session.value(point) == sum(w * x for w, x in zip(own, shares, strict=True))
                assert session.line(0, point).at(own[0]) == session.value(point)
                assert session.line(0, point).allocation == shares[0]
