"""Cuts from odd families of cliques: Caprara and Fischetti's {0, 1/2}-cuts, taken for one channel at a time.

A channel serves at most one site of each clique. Adding up an odd number of cliques and halving gives a row
whose right side rounds down. Many loads that fit every clique, yet cannot be coloured, break such a row; and
a SAT solver is slow to refute them, as it is with any counting argument.
"""

import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from optauction.budget import Budget
from optauction.engine import Row
from optauction.interference.search.encoding import ChannelLayout
from optauction.masks import set_bits, to_mask

_CLIQUES_PER_SITE = 8  # are listed at most, since a dense graph has far too many
_SHUFFLE = 0.2  # of the channels: the noise on each column's waste that varies the trials


def family_cut(encoding: ChannelLayout, load: Mapping[int, int], trials: int, budget: Budget) -> Row | None:
    """A family *wastes* the channels spare in its cliques, and the load of each site that it holds an odd
    number of times. Its row is violated if that is less than the number of channels.

    So the least wasteful columns that add up, modulo 2, to an odd family and nothing else are sought. Each
    trial takes a basis of cheap columns, as in Prange's decoding by information sets.
    """
    capacity, bit = encoding.capacity, {site: 2 << place for place, site in enumerate(load)}
    listed = zip(
        _maximal_cliques(encoding.adjacent, load), range(_CLIQUES_PER_SITE * len(load)), strict=False
    )
    cliques = [clique for clique, _ in listed]
    columns = [1 + sum(map(bit.__getitem__, clique)) for clique in cliques] + [*bit.values()]
    wastes = [max(capacity - sum(map(load.__getitem__, clique)), 0) for clique in cliques] + [*load.values()]
    levels = [(waste, to_mask(k for k, w in enumerate(wastes) if w == waste)) for waste in set(wastes) - {0}]

    def cost(family: int) -> tuple[int, int]:
        return sum([waste * (family & level).bit_count() for waste, level in levels]), family.bit_count()

    draw = random.Random(0).random
    for trial in range(trials):
        budget.check()
        noise = max(_SHUFFLE * capacity, 1) if trial else 1
        order = sorted(range(len(columns)), key=lambda k: wastes[k] and wastes[k] + noise * draw())
        family, exchanges = _solve_modulo_two(columns, order)
        least, before = cost(family), None
        while least != before:
            before = least
            for exchange in exchanges:
                if family & exchange and (changed := cost(family ^ exchange)) < least:
                    family, least = family ^ exchange, changed
        if family and least[0] < capacity:
            return _halved(encoding, [cliques[k] for k in set_bits(family) if k < len(cliques)])
    return None


def _solve_modulo_two(columns: Sequence[int], order: Sequence[int]) -> tuple[int, list[int]]:
    """As masks, early columns whose sum is 1, and a basis of the sets whose sum is 0."""
    pivots: dict[int, tuple[int, int]] = {}
    exchanges = []
    for k in order:
        total, used = columns[k], 1 << k
        while pivot := pivots.get(total.bit_length()):
            total, used = total ^ pivot[0], used ^ pivot[1]
        if total:
            pivots[total.bit_length()] = (total, used)
        else:
            exchanges.append(used)
    return pivots[1][1] if 1 in pivots else 0, exchanges


def _maximal_cliques(adjacent: Sequence[set[int]], load: Mapping[int, int]) -> Iterator[list[int]]:
    import networkx as nx

    return nx.find_cliques(
        nx.from_dict_of_lists({site: sorted(adjacent[site] & load.keys()) for site in load})
    )


def _halved(encoding: ChannelLayout, cliques: list[list[int]]) -> Row:
    """Each clique is widened, first by sites that the others hold an odd number of times."""
    counts = Counter(site for clique in cliques for site in clique)
    for clique in cliques:
        common = set.intersection(*[encoding.adjacent[site] for site in clique])
        while common:
            clique.append(site := max(common, key=lambda site: (counts[site] % 2, -site)))
            counts[site] += 1
            common &= encoding.adjacent[site]
    terms: Counter[int] = Counter()
    for site, count in counts.items():
        for j, demand in encoding.users[site].items() if count > 1 else ():
            terms[j] += count // 2 * demand
    return Row(
        dict(terms), len(cliques) // 2 * encoding.capacity, False, ("cliques", [*map(sorted, cliques)])
    )
