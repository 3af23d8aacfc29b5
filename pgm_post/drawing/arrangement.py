"""Where the nodes stand: in rows by kind, where their `pos` says, or by their distances."""

import unicodedata
from collections import defaultdict

import numpy as np

from pgm_post.drawing.sketch import KINDS, Link, Node, Unrolled

Places = dict[Node, np.ndarray]

HEIGHT = 44
_GAP, _ROW, _BAR = 52, 116, 52
_MOST_FREE = 3000  # nodes; placing them by distance takes a matrix of all pairs
_MOST_COUNTED = 1000  # links whose crossings are counted


def text_width(text: str, size: float) -> float:
    """An estimate, since the viewer picks the font."""
    wide = (unicodedata.east_asian_width(c) in "WF" for c in text)
    return size * (0.6 * len(text) + 0.4 * sum(wide) + 0.15 * sum(map(str.isupper, text)))


def size_of(node: Node) -> np.ndarray:
    if node.small:
        return np.array([max(26, text_width(node.label, 12) + 8), 26])
    width = max(text_width(node.label, 15), text_width(node.note, 10.5)) + 20
    return np.array([max(HEIGHT, width), HEIGHT])


def arrange(graph: Unrolled) -> Places:
    """Rows show the order of the positions, so they stay unless their links cross far more."""
    if graph.nodes[0].column is None and not graph.bars:
        if all(node.pos for node in graph.nodes if node.kind not in ("factor", "rule")):
            return _as_given(graph)
        if len(graph.nodes) <= _MOST_FREE and (tangle := _crossings(graph, _rows(graph))) > 5:
            free = _by_distance(graph)
            if len(graph.links) > _MOST_COUNTED or 2 * _crossings(graph, free) < tangle:
                return free
    return _rows(graph)


def _rows(graph: Unrolled) -> Places:
    """Positions and a template's steps stand in columns; other nodes, near their neighbours."""
    neighbours = _neighbours(graph.links)
    read = [node for node in graph.nodes if node.kind in ("observed", "field")]
    order = list(KINDS)
    hidden = (node for node in graph.nodes if node.kind == "hidden")
    if not any(other.kind in ("observed", "field") for one in hidden for other in neighbours[one]):
        order.insert(order.index("factor"), order.pop(order.index("hidden")))
    rows: dict[tuple, list[Node]] = defaultdict(list)
    for node in sorted(graph.nodes, key=lambda node: order.index(node.kind)):
        if node not in graph.bars:
            rows[node.kind, None if node.column is None else node.name].append(node)
    columns = {node: node.column for node in graph.nodes if node.column is not None}
    if not columns:
        read.sort(key=lambda node: node.name if node.kind == "observed" else 0)  # type: ignore[arg-type,return-value]
        columns = {node: column for column, node in enumerate(read)}
    apart = any(other in columns for node in columns for other in neighbours[node])
    pitch = max(size_of(node)[0] for node in columns) + (_GAP if apart else 3 if graph.bars else 16)
    x = {node: column * pitch for node, column in columns.items()}
    for row in sorted(rows.values(), key=lambda row: row[0].kind in ("hidden", "context")):
        if row[0] not in x:
            wishes = [np.mean([x[n] for n in neighbours[node] if n in x] or [0]) for node in row]
            spacing = max(size_of(node)[0] for node in row) + _GAP
            x.update(zip(row, _spread(np.array(wishes), spacing), strict=True))
    places: Places = {}
    y = 0.0
    for row in rows.values():
        places |= {node: np.array([x[node], y]) for node in row}
        if row[0] in columns:
            for node in graph.bars:
                y += _BAR
                places[node] = np.array([-pitch / 2 - 12 - size_of(node)[0] / 2, y])
        y += _ROW
    return places


def _spread(wishes: np.ndarray, spacing: float) -> np.ndarray:
    """Places at least `spacing` apart that keep the order and the mean of `wishes`."""
    order = np.argsort(wishes, kind="stable")
    steps = spacing * np.arange(len(wishes))
    places = np.empty(len(wishes))
    places[order] = np.maximum.accumulate(wishes[order] - steps) + steps
    return places - places.mean() + wishes.mean()


def _as_given(graph: Unrolled) -> Places:
    """y points up in a `pos`. A factor or a rule without one stands among its members."""
    from scipy.spatial import KDTree

    given = {node: np.array(node.pos) * (1, -1) for node in graph.nodes if node.pos}
    neighbours, distinct = _neighbours(graph.links), np.unique(list(given.values()), axis=0)
    step = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
    points = [
        np.mean([given[n] for n in ([node] if node.pos else neighbours[node])], axis=0)
        for node in graph.nodes
    ]
    return _parted(graph, np.array(points) / step)


def _by_distance(graph: Unrolled) -> Places:
    """Stress majorisation (Gansner, Koren and North 2004), begun from classical scaling."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    count, (first, second) = len(graph.nodes), _ends(graph)
    links = coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    hops = shortest_path(links.tocsr(), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 2 + 1
    random = np.random.default_rng(0)
    pivots = hops[:, random.permutation(count)[:300]] ** 2
    centred = pivots - pivots.mean(0) - pivots.mean(1, keepdims=True) + pivots.mean()
    points = np.linalg.svd(centred, full_matrices=False)[0][:, :2]
    points *= hops.mean() / cdist(points, points).mean()
    points += random.normal(0, 0.01, points.shape)  # parts nodes that are alike
    weights = np.divide(1, hops**3, where=hops > 0, out=np.zeros_like(hops))
    for _ in range(min(500, 10**8 // count**2)):
        push = weights * hops / cdist(points, points).clip(min=1e-6)
        wished = weights @ points + push.sum(1)[:, None] * points - push @ points
        points = (points + 3 * wished / weights.sum(1)[:, None]) / 4
    # Turn the links towards the axes, and then the nodes towards reading order.
    plane = (points - points.mean(0)) @ (1, 1j)
    plane *= np.exp(-1j * np.angle(((plane[first] - plane[second]) ** 4).sum()) / 4)
    turns = [side * 1j**turn for side in (plane, plane.conj()) for turn in range(4)]
    best = max(
        turns, key=lambda z: (z[second] - z[first]).imag.sum() + np.diff(z.real).clip(0).sum()
    )
    return _parted(graph, np.stack([best.real, best.imag], axis=1))


def _parted(graph: Unrolled, points: np.ndarray) -> Places:
    """From units of one link to pixels, with the nodes that overlap pushed apart."""
    from scipy.spatial import KDTree

    sizes = np.array([size_of(node) for node in graph.nodes])
    points = points * (np.median(sizes, axis=0) + 0.8 * np.median(sizes[:, 1]))
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)
    for attempt in range(1000):
        i, j = KDTree(points).query_pairs(sizes.max() + 20, p=np.inf, output_type="ndarray").T
        overlap = (sizes[i] + sizes[j]) / 2 + 20 - abs(points[i] - points[j])
        if not (close := overlap.min(1) > 2).any():
            break
        least = overlap == overlap.min(1, keepdims=True)
        shift = (close[:, None] * least * overlap * np.sign(points[i] - points[j])) / 2
        np.add.at(points, i, shift)
        np.add.at(points, j, -shift)
        points *= 1.01 if attempt > 20 else 1
    return dict(zip(graph.nodes, points, strict=True))


def _crossings(graph: Unrolled, places: Places) -> int:
    """Pairs of links that cross. Within a row they are arcs, which cross where they interleave."""
    points = np.array([places[node] for node in graph.nodes]) @ (1, 1j)
    first, second = (points[end[:_MOST_COUNTED]] for end in _ends(graph))
    a, b, c, d = first[:, None], second[:, None], first[None], second[None]
    parts = ((c - a) * (b - a).conj()).imag * ((d - a) * (b - a).conj()).imag < -1e-3
    level = (a.imag == b.imag) & (c.imag == d.imag) & (a.imag == c.imag)
    between = ((c - a) * (c - b) * (d - a) * (d - b)).real < 0
    return int(((parts & parts.T) | (level & between)).sum()) // 2


def _ends(graph: Unrolled) -> np.ndarray:
    numbers = {node: number for number, node in enumerate(graph.nodes)}
    pairs = [(numbers[link.source], numbers[link.target]) for link in graph.links]
    return np.array(pairs, int).reshape(-1, 2).T


def _neighbours(links: list[Link]) -> dict[Node, list[Node]]:
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    return neighbours
