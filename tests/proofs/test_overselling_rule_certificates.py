import copy
import json
import random

import pytest

import optauction as oa
from optauction.overselling.search import columns, side_rules, tuned, under_rules
from optauction.proofs.checker import fingerprint
from tests.overselling.reference import market
from tests.overselling.ruled import draw_market, with_rules
from tests.proofs.markets import accepts
from tests.proofs.test_overselling_certificates import SAMPLE, certify, forged

RULES = [({0: 1, 4: 1}, None, 1), ({2: 1, 9: -1}, None, 0), (dict.fromkeys(range(10), 1), None, 3)]
RULED = with_rules(SAMPLE, RULES)
VALID = certify(RULED)


def relabelled(certificate, auction):
    return {**copy.deepcopy(certificate), "instance": fingerprint(auction)}


@pytest.mark.parametrize("place", range(len(RULES)))
def test_a_dropped_or_loosened_rule_refutes_the_certificate_of_either_market(place):
    terms, _, upper = RULES[place]
    for other in ([], [(terms, None, upper + 1)], [(terms, None, 100)]):
        looser = with_rules(SAMPLE, [*RULES[:place], *other, *RULES[place + 1 :]])
        assert oa.solve(looser).bidders != oa.solve(RULED).bidders
        assert not accepts(looser, relabelled(VALID, looser))
        assert not accepts(RULED, relabelled(certify(looser), RULED))


def test_a_certificate_does_not_pass_between_a_market_with_rules_and_one_without():
    assert not accepts(SAMPLE, relabelled(VALID, SAMPLE))
    assert "breaks an added rule" in oa.verify(RULED, relabelled(certify(SAMPLE), RULED)).failure


def test_a_wrong_winner_is_refuted():
    for i, row in enumerate(VALID["outcome"]["bidders"]):
        flipped = copy.deepcopy(VALID)
        flipped["outcome"]["bidders"][i]["wins"] = not row["wins"]
        assert "the allocation" in oa.verify(RULED, flipped).failure


@pytest.mark.parametrize("leaf", ["e", "x", 0.1])
def test_a_tree_with_its_optimum_pruned_is_refuted(leaf):
    for place, answer in enumerate(VALID["evidence"]["answers"]):
        for tree in ([answer["tree"][0], leaf], answer["tree"][:-1], [*answer["tree"], leaf]):
            altered = copy.deepcopy(VALID)
            altered["evidence"]["answers"][place]["tree"] = tree
            assert oa.verify(RULED, altered).failure


@pytest.mark.parametrize(
    "step",
    [
        True,
        0.0,
        float("nan"),
        "?",
        {"slope": 1.0, "prices": [[0, -1.0]]},
        {"slope": 1.0, "prices": [[1, 1.0]]},
        {"slope": 1.0, "prices": [0]},
        {"prices": []},
    ],
)
def test_a_malformed_step_is_refused(step):
    altered = copy.deepcopy(VALID)
    altered["evidence"]["answers"][0]["tree"][0] = step
    with pytest.raises(oa.InputError, match="malformed"):
        oa.verify(RULED, altered)


_rows, _optimum = side_rules.SideRules.rows, tuned.TunedSession.optimum


def _as_if_nobody_were_needed(self, weights, *given, **options):
    return (
        self._answer(*weights, None)
        if not any(weights.values())
        else _optimum(self, weights, *given, **options)
    )


FAULTS = {
    "rows too tight": (
        side_rules.SideRules,
        "rows",
        lambda self: [row._replace(limit=row.limit // 2) for row in _rows(self)],
    ),
    "variables and silence ignored": (side_rules.SideRules, "allows", lambda self, winners: True),
    "dominance blind to rules": (
        columns.Columns,
        "dominated_by",
        lambda self, j: self.weights < self.weights[j],
    ),
    "too little affordable": (under_rules._Order, "affordable", lambda self, gap: 0b1011),
    "no share at a weight of 0": (tuned.TunedSession, "optimum", _as_if_nobody_were_needed),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_search_is_never_believed(monkeypatch, fault):
    lies = 0
    for seed in range(40):
        auction = draw_market(random.Random(seed))[0]
        try:
            certificate, is_false = forged(monkeypatch, auction, True, *FAULTS[fault])
        except (AttributeError, ValueError):  # the fault left the search with no answer at all
            continue
        if is_false:
            lies += 1
            assert not oa.verify(auction, certificate), seed
    assert lies


@pytest.mark.parametrize("prior", ["weibull(1.5, 5)", "lognormal(1, 0.5)"])
def test_irrational_weights_are_proved_in_narrow_intervals(prior):
    for seed in range(12):
        rng = random.Random(seed)
        bidders = [{"id": f"b{i}", "bid": rng.choice([1, 6, 7, 7, 9]), "prior": prior} for i in range(5)]
        auction = draw_market(rng, bidders=bidders)[0]
        verdict = oa.verify(auction, json.loads(json.dumps(certify(auction))))
        assert verdict and verdict.width < 1e-9, seed


def test_an_unbounded_integer_is_named():
    rule, spare = ({0: 1, 1: 1, "spare": -1}, None, 1), {"name": "spare", "type": "integer", "lower": 0}
    outcome = oa.solve(with_rules(market([5, 6], [0.1, 0.2]), [rule], [spare]), prove=True)
    assert outcome.guarantee == "solver" and any("'spare'" in note for note in outcome.notes)
