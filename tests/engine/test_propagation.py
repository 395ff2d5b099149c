"""The contradictions that settle ties are true ones, and the checker can follow each."""

import random

from optauction.budget import Budget
from optauction.engine import LinearObjective, Row
from optauction.engine.regions.prices import Prices
from optauction.engine.regions.propagation import propagate
from optauction.proofs import rows as checked
from optauction.proofs.regions import Regions
from tests.engine.test_engine import feasible_points

NO_PRICES = {"exponent": 0, "rows": [], "multipliers": [], "patches": [], "ties": []}


def test_the_checker_follows_every_contradiction_even_where_a_row_is_visited_twice():
    contradictions = repeats = 0
    for seed in range(1500):
        rng = random.Random(seed)
        best, rows = frozenset(j for j in range(1, 6) if rng.random() < 0.5), []
        for _ in range(2):
            terms = {j: rng.choice([-3, -2, -1, 1, 2, 4]) for j in rng.sample(range(6), 4)}
            rows.append(Row(terms, sum(a for j, a in terms.items() if j in best), True))
        prices = Prices(rows, len(rows), {}, LinearObjective([0] * 6))
        found = propagate(prices, best, {0: True}, lambda j: None, lambda j: 0)
        if found.is_contradicted:
            assert not any(0 in point for point in feasible_points(6, rows))
            regions = Regions([checked.Row(*row[:3]) for row in rows], [0] * 6, best, NO_PRICES, Budget())
            assert regions._is_contradicted(0, found.rows, {0: 0}), seed
            contradictions += 1
            repeats += len(set(found.rows)) < len(found.rows) - 1
    assert contradictions > 100
    assert repeats
