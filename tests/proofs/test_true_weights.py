"""An allocation is proved only if it is the tie rule's optimum for the true weights."""

import math
import random
from fractions import Fraction
from functools import cache
from itertools import combinations

import mpmath as mp
import pytest

import optauction as oa
from optauction.proofs.checker import fingerprint
from tests.proofs.markets import BIMODAL, certify, forged, one_cell, winners

KINDS = ["interference", "overselling"]
LEVEL = 3 - Fraction(math.isqrt(5 * 4**110), 2**110)  # 3 - sqrt(5), rounded up
START, END = (7 - 5**0.5) / 2, (11 - 5**0.5) / 2  # of the flat stretch at that level
TRIPLED = "mixture([0.75, 0.25], [uniform(0, 9), uniform(9, 24)])"


def normal_weight(bid, mean, sd):
    with mp.workdps(60):
        bid = mp.mpf(str(bid))
        weight = bid - mp.ncdf((mean - bid) / sd) / mp.npdf(bid, mean, sd)
        return Fraction(int(weight * 2**120), 2**120)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("higher", ["5.000000001", "5.000000000000000000000000001"])
def test_exchanged_stand_ins_do_not_make_the_lower_bid_win(kind, higher):
    auction = one_cell((5, "normal(5, 1)"), (higher, "normal(5, 1)"), kind=kind)
    weights = [normal_weight(bid, 5, 1) for bid in (5, higher)]
    assert oa.verify(auction, forged(auction, weights, {1: 5.0}, exact_stand_ins=True))
    for exchanged in (forged(auction, weights[::-1], None, True), forged(auction, map(float, weights[::-1]))):
        assert winners(exchanged) == [0]
        assert not oa.verify(auction, exchanged)


def test_a_bid_just_above_the_reserve_cannot_be_given_the_weight_zero():
    with mp.workdps(30):
        reserve = mp.findroot(lambda v: v - mp.ncdf((500 - v) / 100) / mp.npdf(v, 500, 100), 391)
    auction = one_cell((float(reserve) + 5e-8, "normal(500, 100)"))
    assert "is positive" in oa.verify(auction, forged(auction, [0], {})).failure


@pytest.mark.parametrize("kind", KINDS)
def test_a_weight_just_over_a_rivals_wins_at_the_start_of_its_flat_stretch(kind):
    rival = "0.76393202250021027"
    auction = one_cell((rival, f"constant({rival})"), ("4.38196601125010512", BIMODAL), kind=kind)
    assert oa.verify(auction, forged(auction, [rival, LEVEL], {1: START}, exact_stand_ins=True))
    losing = forged(auction, [rival, Fraction(rival) - Fraction(1, 10**17)], exact_stand_ins=True)
    assert "true weights" in oa.verify(auction, losing).failure


def test_a_rival_just_under_a_flat_level_sets_the_price_at_its_start():
    rival, prior = "0.7322131619446366", "mixture([0.7, 0.3], [uniform(0, 3), uniform(3, 7)])"
    auction = one_cell((6.5, prior), (rival, f"constant({rival})"))
    assert oa.verify(auction, forged(auction, [6, rival], {0: 2.5089637238294613}))
    assert (
        "payment of 'b0'" in oa.verify(auction, forged(auction, [6, rival], {0: 3.866106580972318})).failure
    )


def test_proportional_priors_tie_exactly():
    auction = one_cell(*[(3, BIMODAL, cell) for cell in "xyz"], (9, TRIPLED, "xyz"))
    for nudge in (0, -1, 1):
        certificate = forged(auction, [LEVEL] * 3 + [3 * LEVEL + Fraction(nudge, 2**100)], None, True)
        verdict = oa.verify(auction, certificate)
        assert winners(certificate) == ([3] if nudge > 0 else [0, 1, 2])
        assert "true weights" in verdict.failure if nudge > 0 else verdict


@pytest.mark.parametrize(
    ("prior", "bids", "right", "wrong"),
    [
        ("mixture([0.9, 0.1], [cdf((1 - 1/(v-2))/0.9, 3, 12), constant(12)])", [5, 7], 3.0, 12.0),
        ("mixture([3/4, 1/4], [cdf((1 - 1/v)*4/3, 1, 4), constant(4)])", [4], 4.0, 1.0),
    ],
)
def test_constant_virtual_values_are_priced_at_the_right_end(prior, bids, right, wrong):
    auction, weights = one_cell(*[(bid, prior) for bid in bids]), [2, 2] if len(bids) > 1 else [4]
    verdict = oa.verify(auction, forged(auction, weights, {0: right}))
    assert verdict and verdict.width == 0
    assert "payment of 'b0'" in oa.verify(auction, forged(auction, weights, {0: wrong})).failure


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("bids", "winner", "price"),
    [([3, 4], 0, START), ([4, 3], 0, START), ([7, 3], 0, START), ([3, 7], 1, END)],
)
def test_ties_on_a_flat_stretch_of_irrational_level_are_proved(kind, bids, winner, price):
    auction = one_cell(*[(bid, BIMODAL) for bid in bids], kind=kind)
    certificate = certify(auction)
    row = certificate["outcome"]["bidders"][winner]
    assert row["payment"] == pytest.approx(price, rel=1e-12)
    assert oa.verify(auction, certificate).payments
    row["payment"] = certificate["outcome"]["revenue"] = START + END - price
    assert f"payment of 'b{winner}'" in oa.verify(auction, certificate).failure


def test_a_great_many_tied_optima_need_not_be_listed():
    """A chain of 40 pairs of equal bidders, linked by light ones, has 2**40 optima."""
    pairs = [(6 + k % 3, "weibull(1.5, 4)", [f"c{k}"]) for k in range(40) for _ in range(2)]
    links = [(4, "weibull(1.5, 4)", [f"c{k}", f"c{k + 1}"]) for k in range(39)]
    assert oa.solve(one_cell(*pairs, *links), prove=True, payments=False).guarantee == "proved"


def true_optimum(auction, weights, kind):
    def worth(chosen):
        if kind == "interference":
            cells = [cell for i in chosen for cell in auction.bidders[i].demand]
            return sum(weights[i] for i in chosen) if len(set(cells)) == len(cells) else -1
        q = [bidder.transmit_probability for bidder in auction.bidders]
        return sum(weights[i] * q[i] * math.prod(1 - q[j] for j in chosen if j != i) for i in chosen)

    everyone = range(len(weights))
    sets = (list(chosen) for size in range(len(weights) + 1) for chosen in combinations(everyone, size))
    return max(sets, key=lambda chosen: (worth(chosen), [i in chosen for i in everyone]))


@cache
def verdicts_under_noisy_stand_ins(kind):
    """(seed, whether the outcome is the true optimum, whether its stand-ins are noisy, the verdict)."""
    found = []
    for seed in range(90):
        rng = random.Random(seed)
        bids = [rng.choice(["5", "5", "5.00000000000000000001", "6"]) for _ in range(6)]
        entries = [{"id": str(i), "bid": bid} for i, bid in enumerate(bids)]
        for entry in entries:
            if kind == "interference":
                entry["demand"] = dict.fromkeys(rng.sample("uvwxyz", 2), 1)
            else:
                entry["transmit_probability"] = rng.choice([0.3, 0.45, 0.45, 0.45])
        setting = {"channels": 1} if kind == "interference" else {}
        auction = oa.from_dict({"kind": kind, "prior": "normal(5, 1)", "bidders": entries, **setting})
        weights = [normal_weight(bid, 5, 1) for bid in bids]
        noisy = [weight + Fraction(rng.randint(-9, 9) * (seed % 3), 10**14) for weight in weights]
        certificate = forged(auction, noisy, exact_stand_ins=True)
        right = winners(certificate) == true_optimum(auction, weights, kind)
        found.append((seed, right, noisy != weights, oa.verify(auction, certificate)))
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_whatever_the_stand_ins_only_the_true_optimum_is_proved(kind):
    found = verdicts_under_noisy_stand_ins(kind)
    for seed, right, is_noisy, verdict in found:
        if right:
            assert verdict.failure is None and (verdict or is_noisy), (seed, verdict)
        else:
            assert not verdict, seed
    assert 10 < sum(right for _, right, _, _ in found) < len(found) - 10


MISRANKED = pytest.mark.xfail(
    strict=True, reason="a tree that leans on a misrounded ranking of bidders proves nothing"
)


@pytest.mark.parametrize("kind", ["interference", pytest.param("overselling", marks=MISRANKED)])
def test_whatever_the_stand_ins_the_true_optimum_is_always_proved(kind):
    found = verdicts_under_noisy_stand_ins(kind)
    assert [seed for seed, right, _, verdict in found if right and not verdict] == []


def test_the_checker_bounds_the_stand_ins():
    auction = one_cell((6, "normal(5, 1)"))
    certificate = forged(auction, [normal_weight(6, 5, 1)], exact_stand_ins=True)
    assert oa.verify(auction, certificate)
    for text in ("5", "9" * 400):
        certificate["evidence"]["stand_ins"]["0"] = text
        assert "not near its stand-in" in oa.verify(auction, certificate).failure
    for junk in ({"0": "-1"}, {"1": "5"}, {"00": "5"}, {"0": 5}, ["5"], None):
        certificate["evidence"]["stand_ins"] = junk
        with pytest.raises(oa.InputError):
            oa.verify(auction, certificate)


@pytest.mark.parametrize(
    ("kind", "mechanism"), [("interference", "exact"), ("interference", "core"), ("overselling", "exact")]
)
def test_a_stand_in_near_a_rivals_bid_cannot_lower_a_welfare_payment(kind, mechanism):
    auction = one_cell((2 * 10**12, None), (10**12, None), kind=kind)
    certificate = certify(auction.with_bids([2 * 10**12, 10**12 - 500]), mechanism=mechanism)
    certificate["instance"] = fingerprint(auction)
    certificate["evidence"]["stand_ins"] = {"1": str(10**12 - 500)}
    winner, loser = certificate["outcome"]["bidders"]
    loser["virtual_value"] = 1e12
    assert winner["payment"] == 10**12 - 500
    assert "payment of 'b0' is 1000000000000.0, not" in oa.verify(auction, certificate).failure
