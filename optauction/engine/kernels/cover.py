"""The clique-cover search of clique_cover.py, on 64-bit words."""

import numpy as np

from optauction.runtime.compiled import kernel

_ONE = np.uint64(1)
# De Bruijn's multiplication finds a word's lowest set bit. The compiler turns it into one instruction.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_POSITIONS = np.argsort([(int(_DE_BRUIJN) << bit) % 2**64 >> 58 for bit in range(64)])


@kernel()
def _lowest(word: np.uint64) -> int:
    return _POSITIONS[((word & (~word + _ONE)) * _DE_BRUIJN) >> np.uint64(58)]


@kernel("(u1[:, ::1], i8[::1], u1[::1], i8, i8, i8[::1])")
def heaviest(
    conflicts: np.ndarray,
    weights: np.ndarray,
    free: np.ndarray,
    target: int,
    most_steps: int,
    best: np.ndarray,
) -> tuple[int, int, int]:
    """The heaviest independent set of the `free` vertices, if it weighs more than `target`.

    Returns its size or -1, the steps taken, and the nodes visited. Its members are put in `best`. The search
    is unfinished after `most_steps`. `conflicts` and `free` are packed bits, the lowest first.
    """
    # The subgraph is numbered afresh, so that its sets take fewer words.
    names, size = np.empty(len(weights), np.int64), 0
    for v in range(len(weights) - 1, -1, -1):
        if free[v >> 3] >> (v & 7) & 1:
            names[size], size = v, size + 1
    words = size // 64 + 1
    rivals, weight = np.empty((size, words), np.uint64), np.empty(size, np.int64)
    # At each depth: the vertices still allowed, those still to branch on, the value, and the vertex taken.
    allowed, uncovered = np.empty((size + 2, words), np.uint64), np.empty((size + 2, words), np.uint64)
    value, taken = np.empty(size + 2, np.int64), np.empty(size + 2, np.int64)
    left, clique, common = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(words, np.uint64)
    for w in range(words):
        allowed[0, w] = 0
    for v in range(size):
        weight[v], row = weights[names[v]], conflicts[names[v]]
        allowed[0, v >> 6] |= _ONE << np.uint64(v & 63)
        for w in range(words):
            word = np.uint64(0)
            for u in range(64 * w, min(64 * w + 64, size)):
                word |= np.uint64(row[names[u] >> 3] >> (names[u] & 7) & 1) << np.uint64(u & 63)
            rivals[v, w] = word
    # Each part counts steps in rough proportion to its time.
    depth, found, steps, nodes, is_new = 0, -1, size * size // 4, 0, True
    value[0] = 0
    while depth >= 0 and steps <= most_steps:
        if is_new:
            nodes += 1
            if value[depth] > target:
                target, found = value[depth], depth
                for i in range(depth):
                    best[i] = names[taken[i]]
            for w in range(words):
                word = uncovered[depth, w] = allowed[depth, w]
                while word:
                    v = 64 * w + _lowest(word)
                    left[v], word = weight[v], word & (word - _ONE)
            # Cover with weighted cliques for as long as they add up to no more than the target allows.
            room, first = target - value[depth], 0
            while room > 0:
                while first < words and not uncovered[depth, first]:
                    first += 1
                if first == words:
                    break
                for w in range(first, words):
                    common[w] = uncovered[depth, w]
                members, least = 0, room
                for w in range(first, words):
                    word = common[w]
                    while word:
                        v = 64 * w + _lowest(word)
                        clique[members], members, least = v, members + 1, min(least, left[v])
                        word &= rivals[v, w]
                        for later in range(w + 1, words):
                            common[later] &= rivals[v, later]
                room, steps = room - least, steps + (2 + members) * (4 + words) // 5
                for i in range(members):
                    v = clique[i]
                    left[v] -= least
                    uncovered[depth, v >> 6] ^= np.uint64(left[v] == 0) << np.uint64(v & 63)
        v, steps = -1, steps + 4
        for w in range(words):
            if uncovered[depth, w]:
                v = 64 * w + _lowest(uncovered[depth, w])
                break
        is_new = v >= 0
        if is_new:
            # This branch has v, and of the other uncovered vertices only those whose branches are done.
            uncovered[depth, v >> 6] ^= _ONE << np.uint64(v & 63)
            for w in range(words):
                allowed[depth + 1, w] = allowed[depth, w] & ~uncovered[depth, w] & ~rivals[v, w]
            allowed[depth + 1, v >> 6] &= ~(_ONE << np.uint64(v & 63))
            taken[depth], value[depth + 1] = v, value[depth] + weight[v]
        depth += 1 if is_new else -1
    return found, steps, nodes
