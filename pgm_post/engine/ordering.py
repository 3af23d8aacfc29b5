"""Search for a cheap order of elimination, for longer on a costlier graph.

The search counts its work and seeds its chances, so one graph always gets one order.
"""

import heapq
import math
import random
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from operator import itemgetter

import networkx as nx
import numpy as np

Neighbours = dict[int, set[int]]

_CHEAP = 200  # operations for each variable, below which no search can pay
_HOPELESS = 1 << 44  # operations that no restart will bring within reach
_WIDEST = 96  # neighbours, past which the order no longer matters
_WORK_PER_PAIR, _MOST_PAIRS, _MOST_RESTARTS = 2_000, 3_000_000, 64


@lru_cache(maxsize=64)
def cheap_order(
    sizes: tuple[int, ...], scopes: tuple[tuple[int, ...], ...], first: frozenset[int]
) -> tuple[int, ...]:
    """All the variables, with those of `first` before the others."""
    graph: nx.Graph = nx.empty_graph(len(sizes))
    graph.add_edges_from(pair for scope in scopes for pair in combinations(scope, 2))
    order: list[int] = []
    for part in sorted(nx.connected_components(graph), key=max, reverse=True):
        order += _search({v: set(graph[v]) for v in sorted(part)}, sizes, first)
    return tuple(sorted(order, key=lambda variable: variable not in first))


@lru_cache(maxsize=16)
def least_fill(
    sizes: tuple[int, ...], scopes: tuple[tuple[int, ...], ...], first: frozenset[int]
) -> tuple[int, ...]:
    """The greedy order. Few of its steps are wide, which suits a split into mini-buckets."""
    graph: nx.Graph = nx.empty_graph(len(sizes))
    graph.add_edges_from(pair for scope in scopes for pair in combinations(scope, 2))
    return tuple(_greedy({v: set(graph[v]) for v in graph}, sizes, first, [1] * len(sizes))[0])


def _search(around: Neighbours, sizes: Sequence[int], first: frozenset[int]) -> list[int]:
    def measured(order: list[int]) -> tuple[int, int, list[int]]:
        order = sorted(order, key=lambda variable: variable not in first)
        return *_cost(around, sizes, order), order

    order, free = _greedy(around, sizes, first, [1] * len(sizes))
    best = measured(order)
    if free == len(order) or best[0] < _CHEAP * len(order):
        return best[2]
    rest = sorted(order[free:])
    swept = (measured(order[:free] + sweep) for sweep in _sweeps(around, rest))
    best = min(best, *swept, key=itemgetter(0))
    chance, spent = random.Random(0), 0
    for restart in range(_MOST_RESTARTS):
        if best[0] > _HOPELESS or spent > min(_MOST_PAIRS, best[0] // _WORK_PER_PAIR):
            break
        spent += best[1] + 100 * len(order)
        weights = [size if restart % 2 == 0 else 1 for size in sizes]
        noise = [1 + bool(restart) * 0.3 * chance.random() for _ in sizes]
        best = min(
            best, measured(_greedy(around, sizes, first, weights, noise)[0]), key=itemgetter(0)
        )
    return best[2]


def _cost(around: Neighbours, sizes: Sequence[int], order: list[int]) -> tuple[int, int]:
    """The entries of all the steps, and the pairs of variables that meet in them."""
    turn = {variable: index for index, variable in enumerate(order)}
    later = [{turn[other] for other in around[v] if turn[other] > turn[v]} for v in order]
    size = [sizes[variable] for variable in order]
    entries = pairs = 0
    for index, scope in enumerate(later):
        entries += size[index] * math.prod(map(size.__getitem__, scope))
        pairs += len(scope) ** 2
        if scope:
            later[min(scope)] |= scope - {min(scope)}
    return entries, pairs


def _greedy(
    graph: Neighbours,
    sizes: Sequence[int],
    first: frozenset[int],
    weights: Sequence[int],
    noise: Sequence[float] | None = None,
) -> tuple[list[int], int]:
    """Least fill first, where an added edge counts as the product of its ends' `weights`.

    Also gives the number of steps before the first that adds an edge.
    """
    around = {variable: set(others) for variable, others in graph.items()}
    logs = [round(2**20 * math.log2(size)) for size in sizes]

    def weight(variables: set[int]) -> int:
        return sum(map(weights.__getitem__, variables))

    def key(v: int) -> tuple[bool, float, int, int]:
        entries = logs[v] + sum(map(logs.__getitem__, around[v]))
        return v not in first, fill[v] * (noise[v] if noise else 1), entries, -v

    fill = {
        v: sum(weights[a] * (weight(others - around[a]) - weights[a]) for a in others) // 2
        for v, others in around.items()
    }
    keys = {variable: key(variable) for variable in around}
    heap, free = sorted(keys.values()), 0
    order: list[int] = []
    while keys:
        entry = heapq.heappop(heap)
        if keys.get(variable := -entry[3]) != entry:
            continue
        if len(around[variable]) > _WIDEST:
            return order + sorted(keys, key=keys.__getitem__), free
        free += free == len(order) and not fill[variable]
        order.append(variable)
        clique = around[variable]
        changed = set(clique)
        for a in clique:
            for b in clique - around[a] - {a}:
                common = around[a] & around[b]
                for other in common:
                    fill[other] -= weights[a] * weights[b]
                changed |= common
                fill[a] += weights[b] * weight(around[a] - common)
                fill[b] += weights[a] * weight(around[b] - common)
                around[a].add(b)
                around[b].add(a)
        for a in clique:
            around[a].remove(variable)
            fill[a] -= weights[variable] * weight(around[a] - clique)
        del keys[variable]
        for other in changed - {variable}:
            keys[other] = key(other)
            heapq.heappush(heap, keys[other])
    return order, free


def _sweeps(around: Neighbours, variables: list[int]) -> Iterator[list[int]]:
    """Orders that move one front across the graph. They suit grids, where greed does badly."""
    yield variables
    if len(variables) < 16:
        return
    from scipy.sparse import csgraph, linalg

    links = nx.to_scipy_sparse_array(nx.Graph(around), variables, float)
    names = np.array(variables)
    yield names[csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)].tolist()
    start = np.random.default_rng(0).random(len(variables))
    values, waves = linalg.eigsh(csgraph.laplacian(links).tocsc(), 3, sigma=-1e-3, v0=start)
    # On a square the two slowest waves tie, and only some mixtures of them run along a side.
    waves = waves[:, values.argsort()[1:]]
    for angle in np.arange(12) * np.pi / 12:
        height = (waves @ [np.cos(angle), np.sin(angle)]).round(9)
        yield names[height.argsort(kind="stable")].tolist()
