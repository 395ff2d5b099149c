"""Decides a tree's `search` step: whether some set of variables without conflicts weighs over a bound."""

from optauction.budget import Budget
from optauction.proofs.claims import Unproved
from optauction.proofs.rows import mask_of, members

_STEPS = 400_000_000  # for one search: a few seconds compiled, and ten times what the solver leaves to it


def has_heavier_set(
    conflicts: list[int], size: int, vertices: list[int], weights: list[int], most: int, budget: Budget
) -> bool:
    """Each vertex is one of `size` variables, and has a positive weight and a mask of its conflicts."""
    try:
        from optauction.proofs.kernels import independent_sets as kernel
    except (ImportError, OSError):  # numba is missing, or cannot load its compiler
        place = {j: v for v, j in enumerate(vertices)}
        adjacent = [mask_of(place[k] for k in members(mask) if k in place) for mask in conflicts]
        return _search_slowly(adjacent, weights, most, budget)
    verdict = kernel.decide(kernel.packed(conflicts, size, vertices), weights, most, _STEPS)
    if verdict == kernel.UNDECIDED:
        raise _too_long()
    return verdict == kernel.FOUND


def _search_slowly(adjacent: list[int], weights: list[int], most: int, budget: Budget) -> bool:
    """The kernel's search, in Python's integers."""
    waiting, steps = [((1 << len(weights)) - 1, most)], 0
    while waiting:
        budget.check()
        candidates, room = waiting.pop()
        if room < 0:
            return True
        # Cliques whose shares add up to at most the room cover some candidates in full.
        uncovered, bare, spare = candidates, list(weights), room
        while spare and uncovered:
            clique, common = [], uncovered
            while common:
                clique.append(v := (common & -common).bit_length() - 1)
                common &= adjacent[v] & ~(1 << v)
            share = min(spare, *[bare[v] for v in clique])
            spare, steps = spare - share, steps + len(clique)
            for v in clique:
                bare[v] -= share
                if not bare[v]:
                    uncovered ^= 1 << v
        if steps > _STEPS:
            raise _too_long()
        # A set that is too heavy must hold one of the others. Each is tried as the last that it holds.
        for v in reversed(members(uncovered)):
            candidates ^= 1 << v
            waiting.append((candidates & ~adjacent[v], room - weights[v]))
    return False


def _too_long() -> Unproved:
    return Unproved("a search in the proof takes more steps than the checker allows")
