import random

import pytest

from optauction.proofs.reduced_costs import ReducedCosts
from optauction.proofs.rows import Row


@pytest.mark.parametrize("bits", [10, 50, 54, 56, 58, 62, 64, 200])
def test_reduced_costs_are_exact_on_both_sides_of_the_machine_limit(bits):
    rng = random.Random(bits)
    objective = [rng.randint(-99, 99) for _ in range(60)]
    rows = [Row({j: rng.randint(1, 3) for j in rng.sample(range(60), 50)}, 1) for _ in range(20)]
    costs = ReducedCosts(objective)
    for shift in (0, 1, 2, 3, 40, 56, 57, 70):
        pairs = [(rng.getrandbits(bits), row) for row in rng.sample(rows, 15)]
        expected = [
            gain * 2**shift - sum(y * row.terms.get(j, 0) for y, row in pairs)
            for j, gain in enumerate(objective)
        ]
        assert costs.of(shift, pairs, are_lasting=True) == expected
