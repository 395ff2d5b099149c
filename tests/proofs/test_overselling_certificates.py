import copy
import json
import random
import subprocess
import sys
from fractions import Fraction
from itertools import product

import pytest

import optauction as oa
from optauction.overselling.search import branch_and_bound as search
from optauction.overselling.search import pool, tuned
from optauction.overselling.search import winner_sets as ledger
from optauction.proofs.checker import fingerprint
from tests.overselling.reference import market, medium_market, small_market
from tests.overselling.test_overselling_solve import WORKED
from tests.proofs.markets import accepts

SAMPLE = market([12, 11, 11, 10, 10, 9, 9, 8, 8, 3], [0.1, 0.12, 0.2, 0.15, 0.3, 0.25, 0.1, 0.35, 0.2, 0.3])


def certify(auction, mechanism=None):
    outcome = oa.solve(auction, mechanism, prove=True)
    assert outcome.guarantee == "proved", outcome.notes
    return json.loads(json.dumps(outcome.certificate))


@pytest.mark.parametrize("case", WORKED, ids=[case["name"] for case in WORKED])
def test_worked_cases_are_proved(case):
    auction = oa.from_dict(case["instance"])
    assert oa.verify(auction, certify(auction, case.get("options", {}).get("mechanism")))


def test_random_markets_are_proved():
    for seed in range(80):
        rng = random.Random(seed)
        for auction in (small_market(rng)[0], medium_market(rng)):
            verdict = oa.verify(auction, certify(auction, "exact" if seed % 5 else "single-winner"))
            assert verdict and verdict.width == 0


def test_irrational_weights_are_proved_in_narrow_intervals():
    auction = market([9, 7, 8, 6], [0.2, 0.3, 0.1, 0.25], "weibull(1.5, 5)")
    verdict = oa.verify(auction, certify(auction))
    assert verdict and 0 < verdict.width < 1e-9


def test_the_checker_imports_no_search(tmp_path):
    (tmp_path / "market.json").write_text(json.dumps(SAMPLE.to_dict()))
    (tmp_path / "proof.json").write_text(json.dumps(certify(SAMPLE)))
    script = (
        "import sys, optauction as oa; assert oa.verify(oa.load('market.json'), 'proof.json');"
        "print(*(m for m in sys.modules if m.startswith(('optauction.overselling.', 'pyomo', 'highspy'))))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert run.stdout.split() == ["optauction.overselling.auction"]


def forged(monkeypatch, auction, payments, module, name, replacement):
    """A certificate that is consistent in itself, from a search with a fault; and whether it is false."""
    right = oa.solve(auction, payments=payments)
    with monkeypatch.context() as patch:
        patch.setattr(module, name, replacement)
        patch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.verify(SAMPLE, VALID))
        try:
            wrong = oa.solve(auction, prove=True, payments=payments)
        except (oa.SolverError, IndexError):
            return None, False
    return wrong.certificate, wrong.bidders != right.bidders


VALID = certify(SAMPLE)
_least, _most, _sums, _survivors = pool._least, pool._most, search._suffix_sums, pool._survivors
FAULTS = {
    "least too high": (pool, "_least", lambda sharers: 1.25 * _least(sharers)),
    "most too low": (pool, "_most", lambda *given: _most(*given) / 2),
    "a bidder dropped": (pool, "_survivors", lambda *given: dict(list(_survivors(*given).items())[1:])),
    "bounds too low": (search, "_suffix_sums", lambda numbers: [x / 2 for x in _sums(numbers)]),
    "false dominance": (search.BranchAndBound, "_spare", lambda self, place: 1),
    "ties ignored": (
        ledger.SetValues,
        "prefers",
        lambda self, one, other: one.worth > other.worth,
    ),
    "no indifferent bidder": (tuned.TunedSession, "_by_weight", {}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_search_is_never_believed(monkeypatch, fault):
    lies = 0
    tied = [market([1, 1, 1], [0.1, 0.3, 0.5]), market([4, 8], [0.9, 0.45])]
    markets = [*tied, *(medium_market(random.Random(seed)) for seed in range(14))]
    for auction, payments in product(markets, (True, False)):
        certificate, false = forged(monkeypatch, auction, payments, *FAULTS[fault])
        if false:
            lies += 1
            assert not oa.verify(auction, certificate)
    assert lies


def mutate(certificate, rng):
    evidence = certificate["evidence"]
    answer = rng.choice(evidence["answers"])
    place, tree = rng.randrange(len(answer["tree"])), answer["tree"]
    match rng.randrange(6):
        case 0:
            answer["tree"] = tree[:place] + rng.choice(["b", "t", "x", "e", ""]) + tree[place + 1 :]
        case 1:
            answer["tree"], answer["tangents"] = rng.choice("txe"), [rng.uniform(1, 20)]
        case 2:
            answer["tangents"] = [tangent * rng.uniform(0.5, 2) for tangent in answer["tangents"]]
        case 3:
            evidence[rng.choice(["least", "most", "floor"])] *= rng.uniform(0, 2)
        case 4:
            rng.shuffle(evidence["order"])
            evidence[rng.choice(["sure", "order"])] += evidence["order"][-1:]
            del evidence["order"][-1:]
        case 5:
            answer["changes"] = sorted(set(answer["changes"]) ^ {rng.randrange(8)})


def test_no_mutation_of_the_evidence_supports_a_false_outcome():
    """The claim is the outcome of a market in which a rival's higher bid is overlooked."""
    for seed in range(25):
        rng = random.Random(seed)
        auction = medium_market(rng)
        certificate = certify(auction)
        losers = [i for i, row in enumerate(certificate["outcome"]["bidders"]) if not row["wins"]]
        if not losers:
            continue
        bids, i = [bidder.bid for bidder in auction.bidders], rng.choice(losers)
        raised = auction.with_bids([*bids[:i], 13, *bids[i + 1 :]])
        if oa.solve(raised).bidders[i].wins:
            certificate["instance"] = fingerprint(raised)
            certificate["outcome"]["bidders"][i]["virtual_value"] = 13.0
            for _ in range(12):
                altered = copy.deepcopy(certificate)
                mutate(altered, rng)
                assert not accepts(raised, altered), seed


def test_altered_winners_and_payments_are_refuted():
    for i, row in enumerate(VALID["outcome"]["bidders"]):
        flipped, repriced = copy.deepcopy(VALID), copy.deepcopy(VALID)
        flipped["outcome"]["bidders"][i]["wins"] = not row["wins"]
        assert "the allocation" in oa.verify(SAMPLE, flipped).failure
        payment = Fraction(row["payment_exact"]) + Fraction(1, 10**30)
        repriced["outcome"]["bidders"][i] |= {"payment": float(payment), "payment_exact": str(payment)}
        assert f"the payment of 'b{i}'" in oa.verify(SAMPLE, repriced).failure


def test_each_step_of_the_evidence_is_needed():
    for place, answer in enumerate(VALID["evidence"]["answers"]):
        for change in ({"tree": answer["tree"][:-1]}, {"tree": "x"}, {"changes": [9]}, {"bidder": 99}):
            altered = copy.deepcopy(VALID)
            altered["evidence"]["answers"][place] |= change
            assert not oa.verify(SAMPLE, altered)
    altered = copy.deepcopy(VALID)
    for answer in altered["evidence"]["answers"]:
        answer["tangents"] = [5 * tangent for tangent in answer["tangents"]]
    assert "bound" in oa.verify(SAMPLE, altered).failure


@pytest.mark.parametrize(
    "junk", [True, -1.0, float("nan"), float("inf"), "?", {"a": 1}, [[]], [10**30], [0, 0]]
)
def test_malformed_evidence_is_refused(junk):
    for key in VALID["evidence"]:
        with pytest.raises(oa.InputError, match="malformed"):
            oa.verify(SAMPLE, {**VALID, "evidence": {**VALID["evidence"], key: junk}})
    for key in ("changes", "tree", "tangents"):
        answers = [answer | {key: junk} for answer in VALID["evidence"]["answers"]]
        with pytest.raises(oa.InputError, match="malformed"):
            oa.verify(SAMPLE, {**VALID, "evidence": {**VALID["evidence"], "answers": answers}})
