"""The compiled searches equal enumeration and the big-integer route, and the product works without them."""

import math
import os
import random
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.engine import Engine, Goal, LinearObjective, Plugins, Program, Row, portfolio
from optauction.engine.branch_and_cut import search
from optauction.engine.branch_and_cut.diver import Diver
from optauction.engine.portfolio import Method
from optauction.interference.feasibility import find_fault
from optauction.interference.search import local_search
from optauction.interference.search.repair import Repairer
from optauction.pricing.by_engine import EngineSession
from optauction.proofs.heavy_sets import _search_slowly
from optauction.runtime import compiled
from tests.engine.test_engine import COSTS, PROGRAMS, feasible_points, replay_goal, standing
from tests.interference.exhaustive import random_market, vcg
from tests.interference.test_exact import FAMILIES, summary
from tests.proofs.markets import accepts, certify, places


@pytest.fixture
def calls(monkeypatch, kernels):
    from optauction.engine.kernels import cover

    counts = Counter()

    def count(owner, name):
        honest = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **keys: counts.update([name]) or honest(*args, **keys))

    count(cover, "heaviest")
    count(Diver, "dive")
    return counts


def only(method, monkeypatch):
    monkeypatch.setattr(portfolio, "choose_methods", lambda *_: [method])


@pytest.mark.parametrize("kind", COSTS)
@pytest.mark.parametrize("family", PROGRAMS)
def test_dives_equal_enumeration_and_their_certificates_replay(family, kind, calls, monkeypatch):
    only(Method.BRANCH_AND_CUT, monkeypatch)
    for seed in range(8 if family == "knapsacks" else 40):
        rng = random.Random(f"dive {family} {kind} {seed}")
        size, rows = PROGRAMS[family](rng)
        program = Program(size, rows, rng.sample(range(size), size))
        engine, points = Engine(program, record=True), feasible_points(size, rows)
        for turn in range(3):
            costs = [COSTS[kind](rng) for _ in range(size)]
            fixed = {j: rng.random() < 0.5 for j in rng.sample(range(size), min(size, turn))}
            goal = Goal(program, LinearObjective(costs), ties=turn != 1, fixed=fixed)
            engine.maximise(goal)
            order = program.tie_order if goal.ties else ()
            allowed = [point for point in points if all((j in point) == x for j, x in fixed.items())]
            expected = max((standing(point, costs, order) for point in allowed), default=None)
            assert (goal.best and standing(goal.best.chosen, costs, order)) == expected, seed
            replay_goal(goal, fixed, order, goal.best and goal.best.chosen)
    assert calls["dive"]


@pytest.mark.parametrize("family", FAMILIES)
def test_auctions_with_kernels_equal_enumeration_and_prove_it(family, calls, monkeypatch):
    monkeypatch.setattr(portfolio, "TUNING", replace(portfolio.TUNING, sparse_degree=1))
    for seed in range(1000, 1060):
        instance = random_market(seed, **FAMILIES[family])
        outcome = oa.solve(oa.from_dict(instance), prove=True)
        assert (summary(outcome), outcome.guarantee) == (vcg(instance), "proved"), seed
    assert calls["dive"]
    # Listed channels and flexible requests add rows that no conflict graph expresses.
    assert bool(calls["heaviest"]) == (family in ("strict", "alternatives"))


def weighted_graph(seed, size, density, largest):
    rng = random.Random(seed)
    return nx.gnp_random_graph(size, density, seed), [rng.randint(1, largest) for _ in range(size)]


def heaviest_set(graph, weights):
    program = Program(len(weights), [Row({u: 1, v: 1}, 1) for u, v in graph.edges], range(len(weights)))
    goal = Goal(program, LinearObjective(weights), ties=True)
    Engine(program).maximise(goal)
    return goal.value, goal.best.chosen


def by_networkx(graph, weights):
    compatible = nx.complement(graph)
    nx.set_node_attributes(compatible, dict(enumerate(weights)), "weight")
    return nx.max_weight_clique(compatible)[1]


@pytest.mark.parametrize("largest", [2, 1000, 2**55, 2**70])
@pytest.mark.parametrize("size", [20, 63, 64, 65, 130])
def test_the_cover_kernel_equals_big_integers_and_networkx(size, largest, calls, monkeypatch):
    only(Method.CLIQUE_COVER, monkeypatch)
    graph, weights = weighted_graph(size, size, 0.6, largest)
    found = heaviest_set(graph, weights)
    assert bool(calls["heaviest"]) == (sum(weights) < 2**63)
    monkeypatch.setattr(compiled, "LOADING_WORK", math.inf)
    assert found == heaviest_set(graph, weights)
    assert found[0] == by_networkx(graph, weights)


@pytest.mark.parametrize("size", [1, 12, 64, 70])
def test_the_checkers_own_search_finds_a_set_just_when_there_is_one(size):
    from optauction.proofs.kernels import independent_sets as kernel

    for seed in range(10):
        graph, weights = weighted_graph(seed, size, 0.5, 1 + seed**3)
        bits = np.zeros((size, (size + 63) // 64 * 64), np.uint8)
        bits[:, :size] = nx.to_numpy_array(graph)
        words, best = np.packbits(bits, 1, bitorder="little").view(np.uint64), by_networkx(graph, weights)
        verdicts = [kernel.search(words, np.array(weights), most, 10**8) for most in (best - 1, best)]
        assert verdicts == [kernel.FOUND, kernel.NONE]
        masks = [sum(1 << u for u in graph[v]) for v in range(size)]
        assert [_search_slowly(masks, weights, most, Budget()) for most in (best - 1, best)] == [True, False]
    assert size < 64 or kernel.search(words, np.array(weights), best, 10) == kernel.UNDECIDED


def test_a_search_step_cannot_hide_a_better_allocation(calls, monkeypatch):
    """The kernel is made to find nothing, so the solver's wrong answer rests on `search` steps."""
    only(Method.CLIQUE_COVER, monkeypatch)
    auction = oa.generate("packing", seed=4, bidders=60, cells=20)
    honest = certify(auction, payments=False)
    assert accepts(auction, honest)
    assert any(node[key] == "search" for node, key in places(honest))
    monkeypatch.setattr("optauction.engine.clique_cover._WORTH_A_KERNEL", 3)
    monkeypatch.setattr("optauction.engine.kernels.cover.heaviest", lambda *_: (-1, 0, 0))
    with monkeypatch.context() as unchecked:
        unchecked.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
        forged = certify(auction, payments=False)
    assert forged["outcome"]["objective_value"] < honest["outcome"]["objective_value"]
    assert "a search finds" in oa.verify(auction, forged).failure


@pytest.mark.parametrize("family", ["alternatives", "listed channels"])
def test_annealing_offers_only_feasible_points_and_finds_small_optima(family, kernels, monkeypatch):
    monkeypatch.setattr(local_search, "_SLICE_MICROSECONDS", 300)
    monkeypatch.setattr(local_search, "_WHOLE_MICROSECONDS", 300)
    honest, reached = EngineSession.allocate, []

    def allocate(part):
        goal = part._allocation
        goal.may_compile = True
        if local_search.LocalSearch.suits(part.encoding.program):
            for _ in zip(range(30), part._plugins.improve(goal, Budget()), strict=False):
                granted = {i: holding.channels for i, holding in part.encoding.decode(part.best).items()}
                assert find_fault(part.encoding.program.auction, granted) is None
            annealed = goal.value
            yield from honest(part)
            reached.append(annealed == goal.value)
        else:
            yield from honest(part)

    monkeypatch.setattr(EngineSession, "allocate", allocate)
    for seed in range(60):
        instance = random_market(seed, **FAMILIES[family])
        assert summary(oa.solve(oa.from_dict(instance))) == vcg(instance)
    assert len(reached) > 30
    assert sum(reached) >= 0.9 * len(reached)


def run_python(code, folder, **variables):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])} | variables
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_small_solve_loads_neither_numba_nor_a_sat_solver(tmp_path):
    code = (
        "import sys, optauction as oa; oa.solve(oa.generate('packing', bidders=30), prove=True);"
        "print('numba' in sys.modules, 'pysat' in sys.modules)"
    )
    assert run_python(code, tmp_path) == ["False", "False"]


def test_without_numba_the_answer_is_the_same(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('not for this Python')")
    code = (
        "import optauction as oa; from optauction.runtime import compiled; compiled.LOADING_WORK = 0;"
        "print(oa.solve(oa.generate('packing', seed=2)).revenue_exact)"
    )
    assert run_python(code, tmp_path) == [str(oa.solve(oa.generate("packing", seed=2)).revenue_exact)]


def test_without_numba_a_search_step_is_still_decided(tmp_path):
    sample = Path(__file__).parents[1] / "data" / "format-1" / "interference-search"
    code = (
        "import json, sys; sys.modules['numba'] = None; import optauction as oa;"
        "from optauction.proofs import heavy_sets as h; slow = h._search_slowly;"
        "h._search_slowly = lambda *given: print('searched') or slow(*given);"
        f"auction, proof = oa.load(r'{sample}.instance.json'), json.load(open(r'{sample}.certificate.json'));"
        "print(bool(oa.verify(auction, proof)))"
    )
    assert run_python(code, tmp_path)[-2:] == ["searched", "True"]


KERNEL = (
    "from optauction.runtime.compiled import kernel\n\n@kernel('(i8,)')\ndef double(x):\n    return 2 * x\n"
)


def test_a_kernel_works_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, which stops even a user whom permissions do not."""
    (tmp_path / "tiny.py").write_text(KERNEL)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    code = "import tiny; print(tiny.double(21), tiny.double.stats.cache_path)"
    assert run_python(code, tmp_path, **nowhere) == ["42", "None"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("fault", ["empty", "cut short", "unwritable"])
def test_a_faulty_cache_is_mended_or_done_without(fault, suffix, tmp_path):
    (tmp_path / "tiny.py").write_text(KERNEL)
    code = "import tiny; print(tiny.double(21), len(tiny.double.stats.cache_hits))"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run_python(code, tmp_path, **cache) == ["42", "0"]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    if fault == "unwritable":
        file.unlink()
        file.mkdir()
    else:
        file.write_bytes(b"" if fault == "empty" else file.read_bytes()[:40])
    assert run_python(code, tmp_path, **cache) == ["42", "0"]
    assert run_python(code, tmp_path, **cache) == ["42", "0" if fault == "unwritable" else "1"]


@pytest.fixture
def own_lock(tmp_path, monkeypatch):
    """Other tests may be compiling the real kernels."""
    (tmp_path / "lock").touch()
    monkeypatch.setattr(compiled, "_LOCK_FILE", tmp_path / "lock")


@pytest.mark.skipif(os.name != "posix", reason="it needs flock")
def test_one_compiler_serves_all_who_wait(tmp_path, monkeypatch, own_lock):
    """Each loader opens the lock for itself, as one in another process does."""
    (tmp_path / "shared_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    first, *others = (compiled.Kernels("shared_kernel") for _ in range(3))
    assert not any(loader.are_ready(Budget(5), 10**9) for loader in (first, *others))
    first._compiler.wait()
    assert all(loader.are_ready(Budget(5)) and loader._compiler is None for loader in others)
    assert sys.modules.pop("shared_kernel").double.stats.cache_hits


def test_under_a_short_limit_another_process_compiles_and_a_changed_neighbour_voids_the_cache(
    tmp_path, monkeypatch, own_lock
):
    (tmp_path / "tiny_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "tiny_kernel", raising=False)
    first = compiled.Kernels("tiny_kernel")
    assert not first.are_ready(Budget(), compiled.LOADING_WORK - 1)
    assert not first.are_ready(Budget(5), 10**9)
    while not first.are_ready(Budget(5)):
        assert first._compiler.returncode is None
        time.sleep(0.05)
    assert sys.modules.pop("tiny_kernel").double(4) == 8
    (tmp_path / "neighbour.py").write_text("changed = True")
    monkeypatch.setattr(compiled.Kernels, "process_work", 0)
    second = compiled.Kernels("tiny_kernel")
    assert not second.are_ready(Budget(), compiled.LOADING_WORK)
    assert second.are_ready(Budget(), 10**9)
    del sys.modules["tiny_kernel"]


def test_highs_supplies_the_incumbent_that_rounding_cannot_find(no_kernels):
    rng = random.Random(0)
    rows = [Row({j: rng.randint(1, 30) for j in range(14)}, 0, True) for _ in range(2)]
    rows = [row._replace(bound=sum(row.terms[j] for j in range(0, 14, 2))) for row in rows]
    costs = [rng.randint(1, 99) for _ in range(14)]

    class Fussy(Plugins):
        def examine(self, chosen):
            return (
                [Row(dict.fromkeys(chosen, 1), len(chosen) - 1)]
                if chosen == best
                else super().examine(chosen)
            )

    best, *others = sorted(feasible_points(14, rows), key=lambda point: -sum(costs[j] for j in point))
    program = Program(14, rows)
    for plugins, expected in ((Plugins(program), best), (Fussy(program), others[0])):
        goal = Goal(program, LinearObjective(costs))
        for work, _ in plugins.improve(goal, Budget()):
            if not work:
                break
        assert goal.best.chosen == expected


@pytest.mark.parametrize("may_compile", [False, True])
def test_a_repair_is_a_proper_colouring_and_says_what_it_lacks(may_compile, kernels):
    completed = 0
    for seed in range(60):
        rng, graph = random.Random(seed), nx.gnp_random_graph(12, 0.25, seed)
        repairer = Repairer([set(graph[v]) for v in graph], 5, Budget())
        repairer.may_compile = may_compile
        load = {v: rng.choice([1, 1, 2]) for v in rng.sample(range(12), 10)}
        barred = {v: 1 << rng.randrange(5) for v in load if rng.random() < 0.3}
        masks, short = repairer.repair(load, {v: rng.randrange(32) for v in graph}, barred, 30)
        assert {v: masks[v].bit_count() + short.count(v) for v in load} == load
        assert not any(masks[u] & masks[v] for u, v in graph.subgraph(load).edges)
        assert not any(masks[v] & mask for v, mask in barred.items())
        completed += not short
    assert 40 < completed < 60


@pytest.mark.parametrize("family", ["alternatives", "listed channels"])
def test_dives_that_restart_from_a_fresh_root_stay_exact_and_proved(family, kernels, monkeypatch):
    only(Method.BRANCH_AND_CUT, monkeypatch)
    for name in ("_FIRST_REVIEW", "_PROBE_MICROSECONDS", "_DIVE_MICROSECONDS"):
        monkeypatch.setattr(search, name, 1)
    honest, reviews = search._TreeSearch._review_cuts, []
    monkeypatch.setattr(search._TreeSearch, "_review_cuts", lambda *args: reviews.append(1) or honest(*args))
    for seed in range(40):
        instance = random_market(seed, **FAMILIES[family])
        outcome = oa.solve(oa.from_dict(instance), prove=True)
        assert (summary(outcome), outcome.guarantee) == (vcg(instance), "proved")
    assert reviews
