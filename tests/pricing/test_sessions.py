"""A warm session answers for any weights and fixings as enumeration does, whatever it was asked before."""

import random
from fractions import Fraction

import pytest

import optauction as oa
from optauction.kinds import kind_of
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import weigh
from optauction.pricing.session import LOSES, WINS, Fixing
from tests.interference.test_added_rules import feasible_points, random_instance, route  # noqa: F401


def keeps(fixing, amount, won):
    least, most, alternatives = fixing
    fits = (amount > 0 if least is None else amount >= least) and (most is None or amount <= most)
    return fits and (alternatives is None or won in alternatives)


def ask_at_random(auction, instance, solver, seed):
    rng, points, price = random.Random(seed), feasible_points(instance), instance.get("reserve_prices", 0)
    own = weigh(auction.bidders, "welfare")
    problem = kind_of(auction).problem(
        auction, own, Settings(mechanism="exact", objective="welfare", solver=solver)
    )
    places = {i: place for place, bidders in enumerate(problem.parts) for i in bidders}
    sessions = [problem.session(place) for place in range(len(problem.parts))]
    for _ in range(8 if places else 0):
        some = rng.sample(sorted(places), rng.randint(1, min(2, len(places))))
        weights = {i: Fraction(rng.randint(-6, 18), 2) for i in some if rng.random() < 0.6}
        choices = [WINS, LOSES, Fixing(Fraction(2)), Fixing(Fraction(0), Fraction(1))]
        fixed = {i: rng.choice(choices) for i in some if rng.random() < 0.5}
        fixed |= {
            i: Fixing(alternatives=[1])
            for i in fixed
            if auction.bidders[i].alternatives and rng.random() < 0.5
        }
        scale = [weights[i] / w if i in weights else 1 for i, w in enumerate(own.values)]
        ranked = [
            (
                sum(s * way[2] - price * len(way[3]) for s, way in zip(scale, got, strict=True)),
                [w[0] for w in got],
            )
            for got in points
            if all(keeps(fixing, *got[i][:2]) for i, fixing in fixed.items())
        ]
        ties = rng.random() < 0.5
        answers = [
            session.optimum(
                {i: w for i, w in weights.items() if places[i] == place},
                {i: fixing for i, fixing in fixed.items() if places[i] == place},
                ties=ties,
            )
            for place, session in enumerate(sessions)
        ]
        if not ranked:
            assert None in answers, seed
            continue
        value = problem.constant + sum(s.value(point) for s, point in zip(sessions, answers, strict=True))
        for i, weight in weights.items():
            value += (weight - own.values[i]) * sessions[places[i]].line(i, answers[places[i]]).allocation
        assert value == max(ranked)[0], seed
        awards = problem.decode(dict(enumerate(answers))).awards
        assert (
            not ties
            or [awards[i].allocation if i in awards else 0 for i in range(len(scale))] == max(ranked)[1]
        )


def test_the_engine_answers_as_enumeration_does(route):  # noqa: F811
    for seed in range(100):
        instance = random_instance(seed, ["win", "win", "unit", "use"])
        ask_at_random(oa.from_dict(instance), instance, "auto", seed)


@pytest.mark.parametrize("solver", ["highs"])
def test_a_named_solver_answers_as_enumeration_does(solver):
    for seed in range(20):
        instance = random_instance(seed, ["win", "win", "unit", "use"])
        ask_at_random(oa.from_dict(instance), instance, solver, seed)


def test_the_engine_answers_for_the_linear_form_of_a_market(route):  # noqa: F811
    for seed in range(100):
        instance = random_instance(seed, ["win"])
        instance["rules"]["constraints"] = []
        ask_at_random(oa.from_model(oa.formulate(oa.from_dict(instance))), instance, "auto", seed)
