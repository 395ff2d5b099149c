import pickle
import random
from fractions import Fraction

import numpy as np
import pytest

import optauction as oa
from optauction.analysis.bench.checking import outcome_fault
from optauction.budget import Budget, OutOfTime
from optauction.kinds import kind_of
from optauction.overselling.search import under_rules
from optauction.overselling.search.branch_and_bound import SearchRecord
from tests.linear import brute
from tests.overselling.reference import market
from tests.overselling.ruled import allocations, draw_market, with_rules


def winners(outcome):
    return [i for i, row in enumerate(outcome.bidders) if row.wins]


@pytest.mark.parametrize("mechanism", ["exact", "single-winner"])
@pytest.mark.parametrize("reprices", [False, True])
def test_equals_brute_force_and_is_proved(mechanism, reprices, monkeypatch):
    if reprices:
        monkeypatch.setattr(under_rules, "_NODES_PER_PRICING", 0)
    for seed in range(120 if mechanism == "exact" else 20):
        auction, bidders, allows = draw_market(random.Random(f"{seed}{reprices}"))
        outcome = oa.solve(auction, mechanism, prove=True)
        points = [(shares, 0) for shares in allocations(auction, allows, mechanism)]
        assert brute.exact(outcome) == brute.outcome(points, bidders), seed
        assert outcome.guarantee == "proved", (seed, outcome.notes)


def test_the_earliest_indifferent_bidder_that_the_rules_allow_joins():
    auction = with_rules(market([1, 1, 1], [0.1, 0.3, 0.5]), [({0: 1, 2: 1}, None, 1)])
    assert winners(oa.solve(auction, prove=True)) == [1, 2]


def test_a_bidder_whom_another_needs_pays_nothing_for_what_it_cannot_lose():
    """Together they are worth 9 + 0.1 * 0.1, and apart nothing. The first must outweigh the second alone."""
    auction = with_rules(market([100, 1], [0.1, 0.1]), [({0: 1, 1: -1}, None, 0)])
    rows = oa.solve(auction, prove=True).bidders
    assert [row.payment_exact for row in rows] == [Fraction(1, 10) - Fraction(9, 100), 0]


def test_thousands_of_identical_bidders_under_a_limit():
    auction = with_rules(market([7] * 2000, ["1/50"] * 2000), [(dict.fromkeys(range(5, 2000), 1), None, 10)])
    assert winners(oa.solve(auction)) == list(range(15))


def test_a_binding_rule_on_a_large_market_takes_few_nodes(monkeypatch):
    trees, tree = [], under_rules.SearchUnderRules.tree

    def counted(self, found: SearchRecord):
        trees.append(len(found.steps))
        return tree(self, found)

    monkeypatch.setattr(under_rules.SearchUnderRules, "tree", counted)
    plain, rng = oa.generate("overselling", bidders=1000), random.Random(0)
    free = oa.solve(plain)
    a, b, *_ = best = winners(free)
    for rule in [
        ({a: 1, b: 1}, None, 1),
        ({a: 1, 0: -1}, None, 0),
        (dict.fromkeys(range(1000), 1), None, len(best) - 2),
        ({i: rng.randint(1, 20) for i in range(1000)} | dict.fromkeys(best, 15), None, 30),
    ]:
        trees.clear()
        outcome = oa.solve(with_rules(plain, [rule]), prove=True)
        assert outcome.guarantee == "proved" and outcome.objective_value < free.objective_value
        assert sum(trees) < 5000


def test_the_values_of_the_variables_are_reported():
    rule = ({0: 1, 1: 1, 2: 1, "pairs": -2}, 0, 0)
    pairs = {"name": "pairs", "type": "integer", "lower": 0}
    outcome = oa.solve(with_rules(market([5, 6, 7], [0.1] * 3), [rule], [pairs]))
    assert (winners(outcome), outcome.measures["variables"]) == ([1, 2], {"pairs": 1})


def test_a_continuous_variable_is_honoured_but_not_proved():
    rules = [({0: 0.5, 1: 0.75, 2: 0.5, "load": -1}, 0, 0)]
    load = {"name": "load", "type": "continuous", "lower": 0, "upper": 1.1}
    auction = with_rules(market([5, 6, 7], [0.1] * 3), rules, [load])
    outcome = oa.solve(auction, prove=True)
    assert (winners(outcome), outcome.measures["variables"]) == ([0, 2], {"load": 1.0})
    assert outcome.guarantee == "solver" and not oa.verify(auction, outcome)
    assert any("not bounded integers: 'load'" in note for note in outcome.notes)


def test_a_rule_that_forces_a_winner_is_refused():
    auction = with_rules(market([5, 6], [0.1] * 2), [({0: 1}, None, 1), ({0: 1, 1: 1}, 1, None)])
    with pytest.raises(oa.InputError, match="nobody winning is infeasible, since the rule 'constraint 2'"):
        oa.solve(auction)


def test_extreme_numbers_equal_brute_force():
    near_one, tiny = 1 - Fraction(1, 10**60), Fraction(1, 10**90)
    for seed in range(60):
        rng = random.Random(seed)
        bids = [rng.choice([tiny, 1, 1, 1 + tiny, 2, 10**20, 1 / tiny]) for _ in range(5)]
        plain = market(bids, [rng.choice([tiny, "1e-20", 0.5, 0.25, near_one, 1]) for _ in bids])
        terms = {i: rng.choice([-1, tiny, 1, 1 + tiny, 10**30]) for i in range(5)}
        auction = with_rules(plain, [(terms, None, 2)])
        allowed = allocations(auction, lambda x, terms=terms: sum(a * x[i] for i, a in terms.items()) <= 2)
        outcome = oa.solve(auction, prove=True)
        expected = brute.outcome([(shares, 0) for shares in allowed], [{"bid": bid} for bid in bids])
        assert (brute.exact(outcome), outcome.guarantee) == (expected, "proved"), seed


def test_two_processes_give_the_same_outcome_and_proof(monkeypatch):
    monkeypatch.setattr("optauction.pricing.spreading._WORTH_SHARING_SECONDS", 0)
    auction = with_rules(market([6, 6, 5, 6, 5, 4], [0.1] * 6), [({0: 1, 5: -1}, None, 0)])
    shared = oa.solve(pickle.loads(pickle.dumps(auction)), jobs=2, prove=True)
    assert (shared.bidders, shared.guarantee) == (oa.solve(auction).bidders, "proved")


def test_a_smaller_market_allows_the_sets_that_the_whole_does():
    for seed in range(80):
        rng = random.Random(seed)
        auction, bidders, allows = draw_market(rng)
        kept = sorted(rng.sample(range(len(bidders)), rng.randint(1, len(bidders) - 1)))
        points = [
            (brute.Served(shares[i] for i in kept), 0)
            for shares in allocations(auction, allows)
            if not any(share for i, share in enumerate(shares) if i not in kept)
        ]
        smaller = oa.from_dict(kind_of(auction).keep_bidders(auction, kept).to_dict())
        assert brute.exact(oa.solve(smaller)) == brute.outcome(points, [bidders[i] for i in kept]), seed


def test_a_forbidden_set_is_not_called_feasible():
    plain = market([5, 6], [0.1, 0.2])
    auction, kind = with_rules(plain, [({0: 1, 1: 1}, None, 1)]), kind_of(plain)
    excess = kind.excess(auction, np.array([[0.08, 0.18], [0.1, 0], [0, 0]]), 1e-9)
    assert np.isnan(excess[0]) and excess[1:].tolist() == [0, 0]
    assert outcome_fault(auction, oa.solve(auction)) is None
    assert "rule" in outcome_fault(auction, oa.solve(plain))


def test_a_batch_honours_the_rules():
    auction = with_rules(market([5, 6], [0.1, 0.2]), [({0: 1, 1: 1}, None, 1)])
    batch = oa.solve_batch(auction, [[5, 6], [20, 6]])
    assert batch.allocation == pytest.approx(np.array([[0, 0.2], [0.1, 0]]))
    assert batch.payment == pytest.approx(np.array([[0, 0.5], [1.2, 0]]))


def test_stopping_at_any_point_leaves_an_allowed_set_and_a_true_bound(monkeypatch):
    rules = [({0: 1, 5: -1}, None, 0), ({1: 1, 2: 1}, None, 1), ({6: 1}, None, 0)]
    auction = with_rules(market([9, 8, 8, 7, 6, 1, 30], [0.1, 0.2, 0.15, 0.3, 0.4, 0.1, 1]), rules)
    full, statuses = oa.solve(auction), set()
    for allowed in range(0, 120, 2):
        polls = iter(range(allowed))

        def check(self, grace=0, polls=polls):
            if not grace and next(polls, None) is None:
                raise OutOfTime

        monkeypatch.setattr(Budget, "check", check)
        outcome = oa.solve(auction)
        won = set(winners(outcome))
        assert (0 not in won or 5 in won) and not {1, 2} <= won and 6 not in won
        assert outcome.objective_value <= full.objective_value <= outcome.bound
        statuses.add(outcome.status)
    assert statuses == {"limit", "optimal"}
