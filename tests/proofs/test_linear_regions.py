"""A long linear model is proved by regions, and such a proof cannot be forged."""

import copy
import random

import pytest

import optauction as oa
from optauction.engine.regions.region import LocalSolver
from tests.interference.search.test_regions import keys_of, regions  # noqa: F401
from tests.proofs.markets import accepts, certify, damage, places


def chain(seed, size):
    """Each bidder gets up to 3 units, and shares some room with the next. Each unit costs the seller 1."""
    rng = random.Random(seed)
    bids, rooms = [rng.randint(1, 40) for _ in range(size)], [rng.randint(4, 12) for _ in range(size - 1)]
    instance = {
        "kind": "linear",
        "variables": [{"name": f"x{i}", "type": "integer", "lower": 0, "upper": 3} for i in range(size)],
        "constraints": [{"terms": {f"x{i}": 2, f"x{i + 1}": 3}, "upper": r} for i, r in enumerate(rooms)],
        "cost": {f"x{i}": 1 for i in range(size)},
        "bidders": [{"id": i, "bid": bid, "allocation": {f"x{i}": 1}} for i, bid in enumerate(bids)],
    }
    return oa.from_dict(instance), bids, rooms


def by_dynamic_programming(bids, rooms):
    """Each bidder's allocation and VCG payment."""

    def optimum(weights):
        tails = [(x * (weights[-1] - 1), (x,)) for x in range(4)]
        for weight, room in zip(weights[-2::-1], rooms[::-1], strict=True):
            fitting = [(x, max(tails[: (room - 2 * x) // 3 + 1])) for x in range(4) if 2 * x <= room]
            tails = [(value + x * (weight - 1), (x, *rest)) for x, (value, rest) in fitting]
        return max(tails)

    value, shares = optimum(bids)
    return [
        (x, x and optimum([*bids[:i], 0, *bids[i + 1 :]])[0] - value + x * bids[i])
        for i, x in enumerate(shares)
    ]


def stated(certificate):
    return [(row["allocation"], row["payment"]) for row in certificate["outcome"]["bidders"]]


def test_a_long_chain_is_proved_by_regions():
    auction, bids, rooms = chain(0, 300)
    certificate = certify(auction)
    assert {"regions", "region"} <= keys_of(certificate)
    assert stated(certificate) == by_dynamic_programming(bids, rooms)
    assert oa.verify(auction, certificate).payments


@pytest.mark.usefixtures("regions")
def test_a_careless_search_of_regions_is_never_believed(monkeypatch):
    """Now and then a region's better point is passed over. Damage to such a proof does not mend it."""
    rng, honest, wrong = random.Random(0), LocalSolver.maximise, 0

    def careless(self, region, gains, ceiling, *others):
        best, found, proof = yield from honest(self, region, gains, ceiling, *others)
        return (None, ceiling, proof) if rng.random() < 0.3 else (best, found, proof)

    monkeypatch.setattr(LocalSolver, "maximise", careless)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    for seed in range(12):
        auction, bids, rooms = chain(seed, 30)
        try:
            certificate = certify(auction)
        except oa.SolverError:
            continue
        if stated(certificate) != by_dynamic_programming(bids, rooms):
            wrong += 1
            assert not accepts(auction, certificate), seed
            for _ in range(8):
                damaged = copy.deepcopy(certificate)
                damage(damaged["evidence"], rng)
                assert not accepts(auction, damaged), seed
    assert wrong


@pytest.mark.usefixtures("regions")
@pytest.mark.parametrize(
    ("key", "change", "failure"),
    [
        ("multipliers", lambda listed: [0] * len(listed), "optimality and the tie rule"),
        ("solution", lambda listed: listed[1:], "optimality and the tie rule"),
        ("solution", lambda listed: list(range(60)), "not feasible"),
        ("flip", lambda listed: [], "the payment of"),
        ("flip", lambda listed: list(range(60)), "not feasible"),
        ("region", lambda region: region | {"variables": []}, "lacks a variable"),
        ("region", lambda region: region | {"tree": []}, "branch still open"),
    ],
)
def test_a_changed_proof_by_regions_is_refuted(key, change, failure):
    auction = chain(1, 30)[0]
    certificate = certify(auction)
    assert accepts(auction, certificate)
    for node in [node for node, name in places(certificate["evidence"]) if name == key]:
        node[key] = change(node[key])
    assert failure in oa.verify(auction, certificate).failure
