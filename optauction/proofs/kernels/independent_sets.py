"""Exhaustive search for a heavy independent set, for proofs that would be too long to write out."""

import numpy as np

from optauction.runtime.compiled import kernel

NONE, FOUND, UNDECIDED = range(3)
_MULTIPLIER = np.uint64(0x022FDD63CC95386D)  # a de Bruijn sequence: its 64 windows of six bits all differ
_BIT_OF_WINDOW = np.argsort([(int(_MULTIPLIER) << bit) % 2**64 >> 58 for bit in range(64)])
_BITS = np.uint64(1) << np.arange(64, dtype=np.uint64)


def packed(masks: list[int], size: int, vertices: list[int]) -> np.ndarray:
    """The conflicts among these vertices as rows of words, from their masks over all `size` variables."""
    width, count = (size + 7) // 8, len(vertices)
    octets = np.frombuffer(b"".join([mask.to_bytes(width, "little") for mask in masks]), np.uint8)
    adjacent = np.zeros((count, (count + 63) // 64 * 64), np.uint8)
    adjacent[:, :count] = np.unpackbits(octets.reshape(-1, width), 1, bitorder="little")[:, vertices]
    np.fill_diagonal(adjacent, 0)
    return np.packbits(adjacent, 1, bitorder="little").view("<u8").astype(np.uint64)


def decide(conflicts: np.ndarray, weights: list[int], most: int, steps: int) -> int:
    """Whether a set without conflicts weighs more than `most`. The weights' sum must fit 63 bits."""
    return int(search(conflicts, np.array(weights, np.int64), most, steps))


@kernel()
def _first(words: np.ndarray, row: int) -> int:
    """The lowest member of the set in this row, or -1."""
    for w in range(words.shape[1]):
        word = words[row, w]
        if word:
            lowest = word ^ (word & (word - np.uint64(1)))
            return 64 * w + _BIT_OF_WINDOW[lowest * _MULTIPLIER >> np.uint64(58)]
    return -1


@kernel("(u8[:, ::1], i8[::1], i8, i8)")
def search(adjacent: np.ndarray, weights: np.ndarray, most: int, steps: int) -> int:
    """Whether some independent set weighs over `most`. Weights are positive, and the graph has no loops.

    At each node, cliques whose weights add up to at most the `room` cover some candidates in full. A set that
    is too heavy must hold one of the others, and each of those is tried as the last that it holds.
    """
    size, width = adjacent.shape
    candidates, untried = np.zeros((size + 1, width), np.uint64), np.zeros((size + 1, width), np.uint64)
    common, room = np.zeros((1, width), np.uint64), np.zeros(size + 1, np.int64)
    bare, clique = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for v in range(size):
        candidates[0, v // 64] |= _BITS[v % 64]
    depth, room[0] = 0, most
    while steps > 0:
        if room[depth] < 0:
            return FOUND
        for w in range(width):
            untried[depth, w] = candidates[depth, w]
        for v in range(size):
            bare[v] = weights[v]
        spare = room[depth]
        while spare and _first(untried, depth) >= 0:
            for w in range(width):
                common[0, w] = untried[depth, w]
            count, share, v = 0, spare, _first(common, 0)
            while v >= 0:
                clique[count], count, share = v, count + 1, min(share, bare[v])
                for w in range(width):
                    common[0, w] &= adjacent[v, w]
                v = _first(common, 0)
            spare, steps = spare - share, steps - count
            for k in range(count):
                bare[clique[k]] -= share
                if not bare[clique[k]]:
                    untried[depth, clique[k] >> 6] ^= _BITS[clique[k] & 63]
        while _first(untried, depth) < 0:
            if not depth:
                return NONE
            depth -= 1
        v = _first(untried, depth)
        for w in range(width):
            candidates[depth + 1, w] = candidates[depth, w] & ~untried[depth, w] & ~adjacent[v, w]
        untried[depth, v >> 6] ^= _BITS[v & 63]
        room[depth + 1], depth, steps = room[depth] - weights[v], depth + 1, steps - 4
    return UNDECIDED
