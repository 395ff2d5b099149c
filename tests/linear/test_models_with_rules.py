"""The model of an auction with `rules` has the auction's optimum, and every tool takes a model."""

import json
import random
from pathlib import Path

import jsonschema
import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.interference.auction import QUANTITIES
from tests.interference.exhaustive import random_market
from tests.interference.test_model import FORMS
from tests.linear.test_edits import KINDS, market
from tests.overselling.test_overselling_model import optimum


def draw_rules(rng, quantities, idle, limits):
    """Rules that hold when nobody wins. `idle` gives a quantity's value then."""
    named = {f"q{n}": quantity for n, quantity in enumerate(quantities)}
    rows = []
    for _ in range(2):
        terms = {name: rng.choice([1, 2, -1, -2]) for name in rng.sample(sorted(named), 3)}
        rows.append(
            {"terms": terms, "upper": sum(a * idle(named[v]) for v, a in terms.items()) + rng.choice(limits)}
        )
    return {"quantities": named, "constraints": rows}


@pytest.mark.parametrize("mechanism", ["exact", "single-winner"])
def test_an_overselling_model_holds_rules_on_any_bidders_silence(mechanism):
    binding = 0
    for seed in range(25):
        rng = random.Random(seed)
        bidders = [
            {"id": i, "bid": rng.choice([0, 4, 6, 9]), "transmit_probability": rng.choice([0, 0.1, 0.2, 0.3])}
            for i in "abcd"
        ]
        quantities = [[family, i] for family in ("win", "silence", "win_silence") for i in "abcd"]
        rules = draw_rules(rng, quantities, lambda quantity: quantity[0] == "silence", [0.05, 0.85])
        plain = {"kind": "overselling", "bidders": bidders}
        auction = oa.from_dict({**plain, "rules": rules})
        if best := oa.solve(oa.from_dict(plain), mechanism).objective_value:
            value = oa.solve(auction, mechanism).objective_value
            assert optimum(oa.formulate(auction, mechanism)) == pytest.approx(value, abs=1e-6), seed
            binding += value < best
    assert binding >= 8


@pytest.mark.parametrize("formulation", ["strong", "paper"])
def test_an_interference_model_holds_rules_on_any_quantity(formulation):
    binding = 0
    for seed in range(60):
        rng = random.Random(seed)
        instance = random_market(seed, FORMS, range(1, 9), seed % 3 == 0, own_bids=False, most_bidders=4)
        plain = oa.from_dict(instance)
        indices = {"bidder": [b.id for b in plain.bidders], "cell": plain.cells}
        quantities = []
        for family in rng.choices(list(QUANTITIES), k=4):
            indices["number"] = plain.channels if family in ("use", "assign") else [0, 1]
            quantities.append([family, *(rng.choice(indices[what]) for what in QUANTITIES[family])])
        auction = oa.from_dict({**instance, "rules": draw_rules(rng, quantities, lambda _: 0, [0])})
        value = oa.solve(auction).objective_value
        assert optimum(oa.formulate(auction, formulation=formulation)) == pytest.approx(value), seed
        binding += value < oa.solve(plain).objective_value
    assert binding >= 10


@pytest.mark.parametrize("kind", KINDS)
def test_the_tools_take_a_model_and_what_it_was_formulated_for(kind):
    """Under the revenue objective, a bid of 4 would lose and the winner would pay for a bid of 5."""
    auction = oa.from_dict({**market(kind, (6, 4)).to_dict(), "prior": "uniform(0, 10)"})
    model = oa.formulate(auction, objective="welfare")
    model.apart = pyo.Constraint(expr=model.win[0] + model.win[1] <= 1)
    share = 0.01 if kind == "overselling" else 1
    assert oa.solve_batch(model, [[6, 4]]).payment.tolist() == [[pytest.approx(4 * share), 0]]
    assert oa.check(model, ["b0"], {"b0": 4 * share})
    assert oa.explain(model, "b1").objective == "welfare"
    assert "apart" in oa.export(model) and oa.plot(model).axes
    assert oa.assert_truthful(model).truthful
    first_only = oa.critical_payments(lambda given, bids: [given.kind == kind and bids[0] >= 2, 0])
    assert first_only(model, [6, 4])[1].tolist() == pytest.approx([2, 0])


@pytest.mark.parametrize("name", ["interference-rules", "linear-source"])
def test_the_stored_forms_meet_the_schema(name):
    schema = json.loads((Path(oa.__file__).parent / "formats/schemas/instance.json").read_text())
    instance = json.loads(Path(f"tests/data/format-1/{name}.instance.json").read_text())
    jsonschema.validate(instance, schema)
