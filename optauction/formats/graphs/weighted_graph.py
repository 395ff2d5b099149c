"""A weighted graph as a market: each vertex bids its weight for one channel there."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from optauction import limits
from optauction.errors import InputError, shown
from optauction.formats.draft import RawInstance
from optauction.formats.text import Reading
from optauction.interference.fields import Conflict, read_channels
from optauction.mechanism.weights import name_some

WEIGHT_NAMES = ("weight", "bid")
# For each kind that a graph can be: its further top-level keys, and a vertex's demand for so many channels.
_MARKETS: dict[str, tuple[dict[str, Any], Callable[[str, int], object]]] = {
    "interference": ({"channels": 1}, lambda vertex, count: {vertex: count}),
    "online": ({}, lambda vertex, count: count),
}


@dataclass
class Graph:
    weights: dict[str, object]  # None where the file gives none
    edges: list[tuple[str, str]]
    notes: list[str] = field(default_factory=list)
    demands: dict[str, int] = field(default_factory=dict)  # where a vertex wants more than one channel
    separations: list[tuple[str, str, int]] = field(default_factory=list)  # least distances between channels

    def note_no_weights(self, attributes: Sequence[str]) -> None:
        self.notes.append(f"The nodes have {name_some(attributes)} but no 'weight' or 'bid', so each bids 1.")


def stray_edge(end: object) -> InputError:
    return InputError(f"an edge ends at {shown(end)}, which is not a node; add it, or correct it")


def as_market(graph: Graph, options: dict[str, Any], reading: Reading) -> RawInstance:
    """Takes `complement` from the options. A kind that no graph can be is left for the caller to refuse."""
    kind = "online" if "arrivals" in options else options.get("kind", "")
    kind = kind if kind in _MARKETS else "interference"
    setting, demand = _MARKETS[kind]
    reading.notes += graph.notes
    edges = [edge for edge in graph.edges if edge[0] != edge[1]]
    if len(edges) < len(graph.edges):
        looped = list(dict.fromkeys(one for one, other in graph.edges if one == other))
        reading.notes.append(f"An edge from a vertex to itself was left out: {name_some(looped)}.")
    unweighted = [name for name, weight in graph.weights.items() if weight is None]
    if 0 < len(unweighted) < len(graph.weights):
        reading.notes.append(f"A vertex without a weight bids 1: {name_some(unweighted)}.")
    bidders = [
        {
            "id": name,
            "bid": 1 if weight is None else weight,
            "demand": demand(name, graph.demands.get(name, 1)),
        }
        for name, weight in graph.weights.items()
    ]
    if graph.separations:
        if kind != "interference" or "complement" in options:
            raise InputError("distances between channels fit neither --complement nor an online auction")
        setting = {**setting, "conflicts": _too_close(graph, read_channels(options.get("channels", 1)))}
    pairs = _complement(list(graph.weights), edges) if options.pop("complement", False) else edges
    return RawInstance({"kind": kind, **setting, "interference": pairs, "bidders": bidders})


def from_networkx(graph: Any, labels: Mapping[Any, str] | None = None) -> Graph:
    limits.check_limit(len(graph), limits.BIDDERS, "vertices")
    limits.check_limit(graph.number_of_edges(), limits.CONFLICTS, "edges")
    names = labels or {node: str(node) for node in graph}
    weights: dict[str, object] = {}
    others: dict[str, None] = {}
    for node, attributes in graph.nodes(data=True):
        if names[node] in weights:
            raise InputError(f"two vertices are both written {shown(names[node])}; relabel one")
        lowered = {str(key).strip().lower(): value for key, value in attributes.items()}
        found = (table[key] for table in (attributes, lowered) for key in WEIGHT_NAMES if key in table)
        weights[names[node]] = next(found, None)
        others.update(dict.fromkeys(key for key in lowered if key != "label"))
    result = Graph(weights, [(names[one], names[other]) for one, other in graph.edges()])
    if others and all(weight is None for weight in weights.values()):
        result.note_no_weights(list(others))
    return result


def _too_close(graph: Graph, channels: Sequence[int]) -> list[Conflict]:
    """The pairs of different channels that a separation bars. Sharing one is barred by an edge."""
    conflicts: list[Conflict] = []
    for one, other, distance in graph.separations:
        if one == other and graph.demands.get(one, 1) < 2:
            continue
        for place, low in enumerate(channels):
            for high in channels[place + 1 : bisect_left(channels, low + distance)]:
                conflicts.append((one, low, other, high))
                if one != other:
                    conflicts.append((one, high, other, low))
            limits.check_limit(len(conflicts), limits.CONFLICTS, "or more conflicts", "sell fewer channels")
    return conflicts


def _complement(names: list[str], edges: list[tuple[str, str]]) -> list[tuple[str, str]]:
    present = {(one, other) if one < other else (other, one) for one, other in edges}
    limits.check_limit(
        math.comb(len(names), 2) - len(present),
        limits.CONFLICTS,
        "pairs in the complement",
        "--complement is for dense clique files, so leave it out",
    )
    return [pair for pair in combinations(names, 2) if pair not in present and pair[::-1] not in present]
