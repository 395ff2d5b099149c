"""The linear form of an edited interference model carries that market as a hint, which is never trusted."""

import json
import pickle
import random

import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.cli.main import main
from optauction.interference.source import confirmed_source
from optauction.linear.validity import find_fault
from optauction.proofs.checker import fingerprint
from tests.interference.exhaustive import random_market
from tests.interference.test_model import FORMS
from tests.linear import brute
from tests.test_compatibility import STORED, stored


def readme_model():
    model = oa.formulate(oa.load("models/interference/metro.toml"))
    model.rule = pyo.Constraint(expr=model.wins["national-a"] + model.wins["regional-east"] <= 1)
    return model


def through_json(auction):
    return json.loads(json.dumps(auction.to_dict()))


def without_source(auction):
    return oa.from_dict({**auction.to_dict(), "source": None})


def test_the_linear_form_and_its_certificate_are_as_they_were_released():
    model, released = readme_model(), oa.load(STORED / "edited-interference.instance.json")
    linear = oa.from_model(model)
    assert linear == released and fingerprint(linear) == fingerprint(released)
    certificate = stored("edited-interference", "certificate")
    assert oa.verify(linear, certificate) and oa.verify(model, certificate)


def test_each_form_verifies_the_proof_of_each_other():
    model = readme_model()
    linear = oa.from_model(model)
    forms = [model, linear, oa.from_dict(through_json(linear)), pickle.loads(pickle.dumps(linear))]
    for solved in forms:
        outcome = oa.solve(solved, prove=True)
        assert outcome.kind == ("interference" if solved is model else "linear")
        assert outcome.certificate["outcome"]["kind"] == "interference"
        assert all(oa.verify(form, proof) for form in forms for proof in (outcome, outcome.certificate))
    assert not oa.verify(without_source(linear), outcome)
    assert not oa.verify(linear.with_bids([1] * len(linear.bidders)), outcome)


def test_a_stored_form_is_verified_from_the_command_line(capsys, tmp_path):
    model, instance, proof = readme_model(), tmp_path / "instance.json", tmp_path / "proof.json"
    instance.write_text(json.dumps(oa.from_model(model).to_dict()))
    proof.write_text(json.dumps(oa.solve(model, prove=True).certificate))
    with pytest.raises(SystemExit) as stop:
        main(["verify", str(instance), str(proof)])
    assert not stop.value.code and capsys.readouterr().out.startswith("Proved")


def add_rules_on_any_variables(rng, model):
    chosen = list(model.component_data_objects(pyo.Var))
    model.spare = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.rules = pyo.ConstraintList()
    for _ in range(2):
        total = sum(rng.choice([1, 1, 2, -1]) * rng.choice(chosen) for _ in range(3))
        model.rules.add(total + model.spare <= rng.randint(0, 2))
    rng.choice(list(model.enter.values()) or chosen).setub(0)


def test_rules_on_any_variable_give_one_outcome_in_every_form():
    for seed in range(40):
        rng = random.Random(seed)
        auction = oa.from_dict(
            random_market(seed, FORMS, range(6), seed % 3 == 0, own_bids=seed % 5 == 0, most_bidders=4)
        )
        model = oa.formulate(auction, formulation=rng.choice(["strong", "paper"]))
        add_rules_on_any_variables(rng, model)
        linear = oa.from_model(model)
        loaded = oa.from_dict(through_json(linear))
        assert confirmed_source(loaded, Budget()) is not None, seed
        expected = brute.exact(oa.solve(without_source(linear)))
        outcome = oa.solve(model, prove=True)
        assert brute.exact(outcome) == expected and oa.verify(loaded, outcome), seed
        assert brute.exact(oa.solve(oa.formulate(model))) == expected, seed
        bids = [rng.randint(0, 9) for _ in auction.bidders]
        expected = brute.exact(oa.solve(without_source(linear).with_bids(bids)))
        for form in (linear.with_bids(bids), loaded.with_bids(bids)):
            outcome = oa.solve(form)
            assert brute.exact(outcome) == expected and find_fault(form, outcome, 0) is None, seed


def rule(instance):
    return instance["constraints"][-1]


@pytest.mark.parametrize(
    "tamper",
    [
        lambda d: rule(d["source"]["rules"]).update(upper=2),
        lambda d: d["source"].pop("rules"),
        lambda d: d["source"]["rules"]["quantities"].update(
            {min(rule(d)["terms"]): ["win", d["bidders"][5]["id"]]}
        ),
        lambda d: d["source"]["interference"].pop(),
        lambda d: d["source"].update(reserve_prices=1),
        lambda d: d["source"]["bidders"].reverse(),
        lambda d: rule(d).update(upper=2),
        lambda d: d["constraints"].pop(0),
        lambda d: d["constraints"].append({"terms": {"win[3]": 1}, "upper": 0}),
        lambda d: d["variables"].__setitem__(3, {"name": "win[3]", "upper": 0}),
        lambda d: d["variables"].__setitem__(
            -1, {"name": d["variables"][-1], "type": "integer", "lower": -1, "upper": 1}
        ),
        lambda d: d["bidders"][3].update(allocation={"win[3]": 2}),
        lambda d: d.update(cost={"win[3]": 1}),
    ],
)
def test_a_source_that_differs_is_ignored(tamper):
    tamper(instance := through_json(oa.from_model(readme_model())))
    tampered, forged = oa.from_dict(instance), oa.solve(oa.from_dict(instance["source"]), prove=True)
    assert confirmed_source(tampered, Budget()) is None
    assert not oa.verify(tampered, forged) and not oa.verify(tampered, forged.certificate)


def test_a_cost_or_another_listing_order_leaves_no_source():
    model = readme_model()
    bids = {bidder.id: bidder.bid for bidder in reversed(model.origin.auction.bidders)}
    assert "source" in oa.from_model(model, reserves=3).to_dict()
    assert "source" not in oa.from_model(model, cost=model.win[0]).to_dict()
    assert "source" not in oa.from_model(model, bids=bids).to_dict()
