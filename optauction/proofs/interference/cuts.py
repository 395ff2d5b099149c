"""Rebuilds each cut of an interference certificate from its reason, once the reason is seen to hold."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Refuted, StepAllowance, expect, expect_indices, malformed
from optauction.proofs.interference.program import ChannelProgram
from optauction.proofs.rows import Row, mask_of
from optauction.proofs.trees import is_clique, rounded_row

_LENGTHS = {"sites": 2, "cycle": 2, "cliques": 2, "exclusive": 2, "round": 5, "uncolourable": 4}
# A short `uncolourable` cut can ask for astronomically many colourings, so steps are rationed. One step is
# one channel of one colouring. Each site that the certificate picks earns more, so long proofs still pass.
_COLOURING_STEPS = 2_000_000
_STEPS_PER_PICK = 2_000

# For each channel, the mask of uncoloured sites that can no longer use it. It is kept sorted, since
# renaming the channels changes nothing.
Palette = tuple[int, ...]


def rebuild_rows(
    program: ChannelProgram, cuts: Any, budget: Budget, effort: StepAllowance | None = None
) -> list[Row]:
    """The program's own rows, then one for each cut."""
    rows, effort = list(program.rows), effort or colouring_effort(budget)
    for number, cut in enumerate(expect(cuts, list, "cuts")):
        budget.check()
        if not expect(cut, list, "a cut") or _LENGTHS.get(expect(cut[0], str, "a cut's kind")) != len(cut):
            raise malformed(f"the cut {shown(cut)} is of no known kind")
        row = _justified(program, rows, cut, effort)
        if row is None:
            raise Refuted(f"cut {number} ({cut[0]}) does not follow from the instance")
        rows.append(row)
    return rows


def colouring_effort(budget: Budget) -> StepAllowance:
    return StepAllowance(_COLOURING_STEPS, "trying the colourings of an `uncolourable` cut", budget)


def _justified(
    program: ChannelProgram, rows: Sequence[Row], cut: list[Any], effort: StepAllowance
) -> Row | None:
    kind, adjacent = cut[0], program.adjacent
    if kind == "round":
        return rounded_row(rows, program.size, *cut[1:])
    if kind == "cliques":
        return _halved_cliques(program, expect(cut[1], list, "a cut's cliques"))
    if kind in ("sites", "cycle"):
        sites = expect_indices(cut[1], len(adjacent), "a cut's sites")
        if kind == "sites":
            holds = _all_interfere(program, sites)
        else:  # on a cycle, one channel serves at most every other site
            holds = all(sites[place - 1] in adjacent[site] for place, site in enumerate(sites))
        each = 1 if kind == "sites" else len(sites) // 2
        return Row(program.load_on(sites), each * program.capacity) if holds else None
    variables = expect_indices(cut[1], program.size, "a cut's variables")
    if kind == "exclusive":
        return Row(dict.fromkeys(variables, 1), 1) if is_clique(program, variables) else None
    total = program.load_of(variables)
    load = {site: total[site] for site in expect_indices(cut[2], len(adjacent), "a cut's sites")}
    holds = _cannot_be_coloured(program, load, expect(cut[3], list, "a refutation"), effort)
    return Row(dict.fromkeys(variables, 1), len(variables) - 1) if holds else None


def _all_interfere(program: ChannelProgram, sites: list[int]) -> bool:
    return all(program.adjacent[site].issuperset(sites[:place]) for place, site in enumerate(sites))


def _halved_cliques(program: ChannelProgram, cliques: list[Any]) -> Row | None:
    """One channel serves at most one site of each clique. That is summed, halved and rounded down."""
    counts: Counter[int] = Counter()
    for clique in cliques:
        if not _all_interfere(program, expect_indices(clique, len(program.adjacent), "a cut's sites")):
            return None
        counts.update(clique)
    terms: Counter[int] = Counter()
    for site, count in counts.items():
        for j, demand in program.load_on([site]).items() if count > 1 else ():
            terms[j] += count // 2 * demand
    return Row(dict(terms), len(cliques) // 2 * program.capacity)


def _cannot_be_coloured(
    program: ChannelProgram, load: Mapping[int, int], picks: list[Any], effort: StepAllowance
) -> bool:
    """Try every choice of channels for each site in turn. The certificate only says which site is next."""
    next_site = iter(picks)
    seen: set[tuple[int, Palette]] = set()
    path = [(mask_of(load), iter([(0,) * program.capacity]))]
    while path:
        effort.spend(program.capacity + 4)  # a colouring costs a little even with few channels
        uncoloured, palettes = path[-1]
        if (palette := next(palettes, None)) is None:
            path.pop()
        elif (uncoloured, palette) not in seen:
            seen.add((uncoloured, palette))
            site = next(next_site, None)
            if type(site) is not int or site not in load or not uncoloured >> site & 1:
                return False
            effort.grant(_STEPS_PER_PICK)
            rest = uncoloured ^ 1 << site
            path.append((rest, _colourings(palette, site, load[site], mask_of(program.adjacent[site]), rest)))
    return True


def _colourings(palette: Palette, site: int, count: int, neighbours: int, rest: int) -> Iterator[Palette]:
    """The palette after each way to give this site `count` channels. `rest` are the sites still to come.

    Channels with equal masks are interchangeable, so only the number taken of each kind matters. The order
    is part of the format, since it decides which pick belongs to which colouring.
    """
    closed = [mask & rest for mask in palette if mask >> site & 1]
    usable = sorted((mask for mask in palette if not mask >> site & 1), key=lambda m: (-m.bit_count(), m))
    kinds = [(mask, len(list(alike))) for mask, alike in groupby(usable)]
    pending = [(0, count, len(usable), closed)] if count <= len(usable) else []
    while pending:
        place, missing, left, masks = pending.pop()
        if not missing:
            yield tuple(sorted(masks + [mask & rest for mask in usable[len(usable) - left :]]))
            continue
        mask, size = kinds[place]
        for taken in range(max(0, missing - (left - size)), min(missing, size) + 1):
            painted = [(mask | neighbours) & rest] * taken + [mask & rest] * (size - taken)
            pending.append((place + 1, missing - taken, left - size, masks + painted))
