"""Solves each kind of auction by each mechanism, with the installed package and none of the test tools.

`.ci/run` runs it on the lowest declared versions, and `test_packaging.py` without numba.
"""

import tomllib

import optauction as oa
from optauction.cli.main import main
from optauction.examples import EXAMPLES, example_text
from optauction.interference.search.plugins import ChannelPlugins
from optauction.kinds import kind_of


def solve_by_each_mechanism(auction):
    kind = kind_of(auction)
    for mechanism in auction.mechanisms:
        is_certified = mechanism in kind.certified_mechanisms
        outcome = oa.solve(auction, mechanism, prove=is_certified)
        assert not is_certified or oa.verify(auction, outcome.certificate), (auction.kind, mechanism)
        print(auction.kind, mechanism, outcome.guarantee)


def solve_by_a_model(auction):
    """Pyomo or cvxpy, and a numerical solver, must agree with the kind's own search."""
    expected = oa.solve(auction).revenue
    solvers = {"bandwidth": ["clarabel"], "interference": ["highs", "cpsat", "scip"]}.get(
        auction.kind, ["highs"]
    )
    for outcome in (oa.solve(oa.formulate(auction)), *(oa.solve(auction, solver=name) for name in solvers)):
        assert abs(outcome.revenue - expected) <= 1e-4 * expected, auction.kind


def run(*arguments):
    try:
        main(arguments)
    except SystemExit as stop:
        assert not stop.code, arguments


if __name__ == "__main__":
    for name in EXAMPLES:
        instance = tomllib.loads(example_text(name))
        for bidder in instance["bidders"] if instance["kind"] == "linear" else ():
            bidder["reserve"] = 1  # core-weighted needs one
        example = oa.from_dict(instance)
        solve_by_each_mechanism(example)
        if example.kind != "online":
            solve_by_a_model(example)
    ChannelPlugins.kernels.load()
    solve_by_each_mechanism(oa.generate("packing", bidders=60, cells=20, seed=4, prior="lognormal(0, 1)"))
    crowded = oa.generate("geometric", bidders=70, channels=3)  # it needs the SAT solver
    assert oa.verify(crowded, oa.solve(crowded, prove=True).certificate)
    assert (
        oa.simulate(oa.generate("overselling", bidders=3), "exact", runs=4, jobs=2).estimate("revenue").mean
        > 0
    )
    assert str(oa.prior("uniform(0, 1)").symbolic.reserve) == "1/2"
    assert oa.plot(crowded, oa.solve(crowded, "greedy")).axes
    run("--help")
    run("example", "metro")
