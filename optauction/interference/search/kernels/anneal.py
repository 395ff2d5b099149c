"""Simulated annealing over channel assignments, with ejection chains.

A *use* is one channel in one cell, and an option has a *slot* for each channel that it asks for. A move seats
an option on the uses that cost least and evicts whoever is in the way. The evicted are seated again in turn,
until the chain as a whole passes the Metropolis test or is undone.
"""

from typing import NamedTuple

import numpy as np

from optauction.runtime.compiled import kernel

_MOST_WAITING = 3  # a chain that leaves more options unseated seldom recovers


class Plan(NamedTuple):
    slot_start: np.ndarray  # each option's slots
    slot_uses: np.ndarray  # for each slot, the first use of its cell and one past the last
    near_start: np.ndarray  # each use's conflicts, itself included
    near: np.ndarray
    weights: np.ndarray
    seats: np.ndarray  # each slot's use, or -1
    holder: np.ndarray  # each use's option, or -1
    pressure: np.ndarray  # the weights of those who hold a use's conflicts, added up


@kernel()
def draw(seed: np.ndarray) -> float:
    """Uniform on [0, 1), by Knuth's linear congruential generator."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (seed[0] >> np.uint64(11)) * 2.0**-53


@kernel()
def _set(plan: Plan, option: int, slot: int, use: int) -> int:
    """Give a slot this use, or with -1 take its use away. Returns the work done."""
    held, change = (use, plan.weights[option]) if use >= 0 else (plan.seats[slot], -plan.weights[option])
    plan.seats[slot], plan.holder[held] = use, option if use >= 0 else -1
    for e in range(plan.near_start[held], plan.near_start[held + 1]):
        plan.pressure[plan.near[e]] += change
    return plan.near_start[held + 1] - plan.near_start[held]


@kernel()
def _cheapest(plan: Plan, slot: int, tabu: np.ndarray, move: int, seed: np.ndarray) -> int:
    first, count = plan.slot_uses[slot, 0], plan.slot_uses[slot, 1] - plan.slot_uses[slot, 0]
    best, least, offset = -1, 2**62, int(draw(seed) * count)
    for k in range(count):
        use = first + (k + offset if k + offset < count else k + offset - count)
        if plan.pressure[use] < least and tabu[use] != move:
            best, least = use, plan.pressure[use]
    return best


@kernel()
def _swap_channels(
    plan: Plan, use: int, other: int, is_linked: np.ndarray, move: int, links: np.ndarray
) -> int:
    """A Kempe chain: these two uses of one cell trade holders, and so do all that would then conflict.

    It needs interchangeable channels. `links` is scratch. Returns the work done.
    """
    low, step = min(use, other), abs(other - use)
    links[0, 0], is_linked[low], count, done, work = low, move, 1, 0, 0
    while done < count:
        low, done = links[done, 0], done + 1
        for shift in (0, step):
            if plan.holder[low + step - shift] >= 0:  # it moves to `low + shift`
                work += plan.near_start[low + shift + 1] - plan.near_start[low + shift]
                for e in range(plan.near_start[low + shift], plan.near_start[low + shift + 1]):
                    if plan.holder[plan.near[e]] >= 0 and is_linked[plan.near[e] - shift] != move:
                        links[count, 0], is_linked[plan.near[e] - shift] = plan.near[e] - shift, move
                        count += 1
    for k in range(count):
        low = links[k, 0]
        for side in range(2):
            option = links[k, 1 + side] = plan.holder[low + side * step]
            if option >= 0:
                slot = plan.slot_start[option]
                while plan.seats[slot] != low + side * step:
                    slot += 1
                links[k, 3 + side], work = slot, work + _set(plan, option, slot, -1)
        for side in range(2):
            if links[k, 1 + side] >= 0:
                work += _set(plan, links[k, 1 + side], links[k, 3 + side], low + step - side * step)
    return work


@kernel(
    "(i8[::1], i8[:, ::1], i8[::1], u4[::1], i8[::1], i8[::1], i8[::1], i8[::1], "
    "u8[::1], i8[::1], i8, f8, f8, i8, f8, i8)"
)
def anneal(
    slot_start: np.ndarray,
    slot_uses: np.ndarray,
    near_start: np.ndarray,
    near: np.ndarray,
    weights: np.ndarray,
    bidders: np.ndarray,
    seats: np.ndarray,
    best_seats: np.ndarray,
    seed: np.ndarray,
    focus: np.ndarray,
    heated: int,
    first_temperature: float,
    last_temperature: float,
    longest_chain: int,
    swap_share: float,
    most_work: int,
) -> None:
    """Moves `seats` on, and keeps the best assignment met in `best_seats`. A bidder wins one option at most.

    Moves start from the options in `focus`. Only from the first `heated` of those may they lose value.
    """
    options, uses = len(weights), len(near_start) - 1
    holder, pressure, tabu = np.empty(uses, np.int64), np.empty(uses, np.int64), np.empty(uses, np.int64)
    plan = Plan(slot_start, slot_uses, near_start, near, weights, seats, holder, pressure)
    won, waiting = np.empty(options, np.int64), np.empty(options + 1, np.int64)  # the former by bidder
    journal = np.empty((2 * longest_chain * len(seats) + 2, 3), np.int64)  # option, slot, and its use before
    links = np.empty((uses, 5), np.int64)
    for use in range(uses):
        holder[use], pressure[use], tabu[use] = -1, 0, -1
    value = best_value = work = move = 0
    temperature = first_temperature
    for option in range(options):
        won[option] = -1
    for option in range(options):
        best_value += weights[option] * (best_seats[slot_start[option]] >= 0)
        if seats[slot_start[option]] >= 0:
            value, won[bidders[option]] = value + weights[option], option
            for slot in range(slot_start[option], slot_start[option + 1]):
                _set(plan, option, slot, seats[slot])
    while work < most_work:
        if not move & 255:
            temperature = first_temperature * (last_temperature / first_temperature) ** (work / most_work)
        pick = int(draw(seed) * len(focus))
        option, move, work = focus[pick], move + 1, work + 30
        if won[bidders[option]] == option:  # a winner moves to a free channel, which may make room
            slot = slot_start[option] + int(draw(seed) * (slot_start[option + 1] - slot_start[option]))
            use = _cheapest(plan, slot, tabu, move, seed)
            if draw(seed) < swap_share:
                use = slot_uses[slot, 0] + int(draw(seed) * (slot_uses[slot, 1] - slot_uses[slot, 0]))
                work += _swap_channels(plan, seats[slot], use, tabu, move, links) if use != seats[slot] else 0
            elif not pressure[use]:
                work += _set(plan, option, slot, -1) + _set(plan, option, slot, use)
            continue
        if not weights[option]:
            continue
        threshold = temperature * np.log(1 - draw(seed)) if pick < heated else 0.0
        is_simple = longest_chain == 1 and len(seats) == options  # then a use's pressure is its whole cost
        if is_simple and weights[option] - pressure[_cheapest(plan, option, tabu, move, seed)] < threshold:
            continue
        waiting[0], count, gain, written, is_accepted = option, 1, 0, 0, False
        for link in range(longest_chain):
            heaviest = 0
            for k in range(count):
                heaviest = k if weights[waiting[k]] > weights[waiting[heaviest]] else heaviest
            option, count = waiting[heaviest], count - 1
            waiting[heaviest], is_seated = waiting[count], won[bidders[option]] < 0 or not link
            for slot in range(slot_start[option], slot_start[option + 1]):
                use = _cheapest(plan, slot, tabu, move, seed) if is_seated else -1
                if use < 0 or count > _MOST_WAITING + 4 * (longest_chain == 1):
                    is_seated = False
                    break
                start = near_start[use] - 1
                work += 10 + slot_uses[slot, 1] - slot_uses[slot, 0]
                for e in range(start, near_start[use + 1]):
                    other = won[bidders[option]] if e == start else holder[near[e]]
                    work += 1
                    if other == option:
                        is_seated = False
                    elif other >= 0:
                        gain, won[bidders[other]] = gain - weights[other], -1
                        if e > start:
                            waiting[count], count, tabu[near[e]] = other, count + 1, move
                        for lost in range(slot_start[other], slot_start[other + 1]):
                            journal[written, 0], journal[written, 1], journal[written, 2] = (
                                other,
                                lost,
                                seats[lost],
                            )
                            written, work = written + 1, work + _set(plan, other, lost, -1)
                    if not pressure[use] or not is_seated:
                        break
                if not is_seated:
                    break
                journal[written, 0], journal[written, 1], journal[written, 2] = option, slot, -1
                written, work, tabu[use] = written + 1, work + _set(plan, option, slot, use), move
            if not is_seated:
                break
            gain, won[bidders[option]] = gain + weights[option], option
            is_accepted = gain >= threshold
            if is_accepted or not count or count > _MOST_WAITING:
                break
        if is_accepted:
            value += gain
            if value >= best_value and gain:
                best_value = value
                for slot in range(len(seats)):
                    best_seats[slot] = seats[slot]
                work += len(seats) // 8
            continue
        for k in range(written - 1, -1, -1):
            option, slot, use = journal[k, 0], journal[k, 1], journal[k, 2]
            work += _set(plan, option, slot, use)
            won[bidders[option]] = option if use >= 0 else -1
