"""Whatever form a derived formula is printed in, it means what the object means."""

import pickle
import re

import pytest
import sympy
from scipy import integrate

import optauction as oa
from optauction.analysis.derivation.integrals import OpenIntegral


def one_channel(*bidders):
    entries = [{"id": i, "prior": prior, "demand": dict.fromkeys(cells, 1)} for i, prior, cells in bidders]
    return {"kind": "interference", "channels": 1, "bidders": entries}


def locals_and_global_revenue():
    """E max(local weights together, global weight): the global weight is 0 or uniform, each half the time."""
    reserve = 3**-0.5

    def weight(v):
        return max(0.0, (3 * v * v - 1) / (2 * v))

    def given(a, b):
        both = weight(a) + weight(b)
        return 4 * a * b * (both + (1 - min(both, 1)) ** 2 / 4)

    def over_b(a):
        rest = 1 - weight(a)
        kink = (rest + (rest * rest + 3) ** 0.5) / 3
        return integrate.quad(lambda b: given(a, b), 0, 1, points=[reserve, kink])[0]

    return integrate.quad(over_b, 0, 1, points=[reserve])[0]


def test_nested_integrals_keep_their_variables_apart_in_every_form():
    market = one_channel(("a", "power(2, 1)", "x"), ("b", "power(2, 1)", "y"), ("g", "uniform(0, 1)", "xy"))
    derived = oa.derive(market)
    revenue, right = derived.expected_revenue, locals_and_global_revenue()
    assert right == pytest.approx(0.83105, abs=1e-5)
    nests = [x for x in revenue.atoms(sympy.Integral) if len(x.limits) > 1 or x.function.has(sympy.Integral)]
    assert nests
    for nest in nests:
        outer, inner = nest.variables[-1], {v for x in nest.atoms(sympy.Integral) for v in x.variables}
        for show in (str, sympy.latex, sympy.pretty, sympy.mathml):
            assert show(outer) not in map(show, inner - {outer})
    texts = {str(revenue), repr(revenue), derived.to_dict()["expected_revenue"]}
    texts.add(re.search(r"R = (.*)", str(derived))[1])
    assert len(texts) == 1
    for formula in (revenue, sympy.sympify(texts.pop())):
        assert sympy.lambdify([], formula, "scipy")() == pytest.approx(right, abs=1e-8)


def test_a_double_integral_over_a_triangle_compiles():
    x, y = sympy.symbols("x y")
    triangle = OpenIntegral(OpenIntegral(x, (x, 0, y)), (y, 0, 1))
    for modules in ("scipy", "mpmath"):
        assert float(sympy.lambdify([], triangle, modules)()) == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    "ids",
    [("a-b", "a_b"), ("a b", "a+b"), ("1.5", "1/2"), ("a\n", "a\\n"), ("fi", "\ufb01"), ("x)", "Zürich")],
)
def test_the_text_of_a_formula_reads_back_whatever_the_ids(ids):
    derived = oa.derive(one_channel((ids[0], "uniform(0, 10)", "x"), (ids[1], "uniform(0, 20)", "x")))
    first, second = derived.to_dict()["bidders"]
    bids = {sympy.sympify(first["bid"]): 9, sympy.sympify(second["bid"]): 13}
    # The weights are 8 and 6, and the first bidder's weight is 6 at a bid of 8.
    assert [sympy.sympify(row["payment"]).subs(bids) for row in (first, second)] == [8, 0]
    assert sympy.lambdify(list(derived.bid.values()), derived.payment[ids[0]])(9, 13) == 8
    assert len(set(re.findall(r"& (w_\S+) =", derived.to_latex()))) == 2
    assert "In the names of symbols" in str(derived)


@pytest.mark.parametrize("name", ["E", "pi", "a-b", "p_a", "R", "u"])
def test_a_users_symbol_is_not_taken_for_anything_else(name):
    symbol = sympy.Symbol(name)
    bidder = {"id": "a", "prior": "exponential(1)", "transmit_probability": symbol}
    derived = oa.derive({"kind": "overselling", "bidders": [bidder]})
    revenue = sympy.sympify(derived.to_dict()["expected_revenue"])
    assert revenue == symbol / sympy.E  # the price is 1, and is paid by one in e
    assert not re.search(rf"\s{name} = ", str(derived))


def test_a_derivation_with_an_implicit_inverse_can_be_pickled_and_compiled():
    derived = pickle.loads(pickle.dumps(oa.derive(one_channel(("a-1", "gamma(3, 1)", "x")), time_limit=5)))
    price = oa.prior("gamma(3, 1)").reserve
    for modules in ("scipy", "mpmath"):
        paid = sympy.lambdify(derived.bid["a-1"], derived.payment["a-1"], modules)(9)
        assert float(paid) == pytest.approx(price)
