"""Turn an unrolled graph into boxes, curves and text. y points down."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pgm_post.drawing.arrangement import arrange, size_of, text_width
from pgm_post.drawing.sketch import Link, Node, Unrolled

INK, FAINT = "#1f2937", "#6b7280"
NODE_COLOURS = {  # fill and outline
    "context": ("#dcfce7", "#15803d"),
    "hidden": ("#ffffff", "#7c3aed"),
    "observed": ("#dbeafe", "#1d4ed8"),
    "field": ("#cffafe", "#0e7490"),
    "factor": ("#e5e7eb", "#374151"),
    "rule": ("#fef3c7", "#b45309"),
}
LINK_COLOURS = {"edge": "#475569", "trigger": "#db2777", "factor": "#9ca3af", "rule": "#d9a05b"}

_MARGIN = 18
_ALONG = np.linspace(0, 1, 129)[:, None]


class Box(NamedTuple):
    centre: np.ndarray
    size: np.ndarray
    kind: str

    @property
    def radius(self) -> float:
        """Variables are round; rules, factors and context have corners."""
        return self.size[1] / (2 if self.kind in ("observed", "field", "hidden") else 7)

    def outline(self) -> np.ndarray:
        angles = (np.arange(96) + 0.5) * np.pi / 48
        ways = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return self.centre + np.sign(ways) * (self.size / 2 - self.radius) + self.radius * ways

    def covers(self, points: np.ndarray, margin: float) -> np.ndarray:
        outside = np.abs(points - self.centre) - (self.size / 2 - self.radius)
        return np.linalg.norm(outside.clip(min=0), axis=-1) < self.radius + margin


class Curve(NamedTuple):
    """A cubic Bézier curve by its four points, and the corners of its arrowhead, if any."""

    points: np.ndarray
    head: np.ndarray | None
    width: float
    link: Link


class Stroke(NamedTuple):
    """A straight line with round ends."""

    start: np.ndarray
    end: np.ndarray
    width: float
    colour: str


class Text(NamedTuple):
    text: str
    centre: np.ndarray
    size: float
    colour: str


@dataclass
class Picture:
    name: str
    boxes: list[Box] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The top left corner and the size, margins included."""
        points = [box.centre + side * box.size / 2 for box in self.boxes for side in (-1, 1)]
        for text, centre, size, _ in self.texts:
            half = np.array([text_width(text, size), size]) / 2
            points += [centre - half, centre + half]
        every = np.vstack([*points, *(_trace(curve.points) for curve in self.curves)])
        return np.floor(every.min(0)) - _MARGIN, np.ceil(np.ptp(every, axis=0)) + 2 * _MARGIN


def lay_out(graph: Unrolled) -> Picture:
    boxes = {node: Box(at, size_of(node), node.kind) for node, at in arrange(graph).items()}
    picture = Picture(graph.name, list(boxes.values()))
    centres = np.array([box.centre for box in picture.boxes])
    between = Counter(frozenset((link.source, link.target)) for link in graph.links)
    drawn: Counter[tuple[Node, Node]] = Counter()
    for link, width in zip(graph.links, graph.widths(), strict=True):
        if link.target not in graph.bars:
            start, end = boxes[link.source], boxes[link.target]
            drawn[link.source, link.target] += 1
            shared = between[frozenset((link.source, link.target))] > 1
            bend = _bend(start, end, picture.boxes, centres)
            bend += shared * np.copysign(16, bend) * drawn[link.source, link.target]
            picture.curves.append(_curve(start, end, bend, width, link))
    for node, members in reversed(graph.bars.items()):
        picture.strokes += _bar(boxes[node], [boxes[member] for member in members])
    for node, box in boxes.items():
        shift = np.array([0, 7 if node.note else 0])
        size = 12 if node.small else 14 if node.note else 16
        picture.texts.append(Text(node.label, box.centre - shift, size, INK))
        if node.note:
            picture.texts.append(Text(node.note, box.centre + 1.4 * shift, 10.5, FAINT))
    _add_key(picture)
    for caption in graph.captions:
        corner, extent = picture.bounds()
        picture.texts.append(Text(caption, corner + extent * (0.5, 1), 11, FAINT))
    return picture


def _bar(box: Box, members: list[Box]) -> list[Stroke]:
    """A line from the box, with a dot under each member."""
    dots = [np.array([member.centre[0], box.centre[1]]) for member in members]
    guides = [Stroke(m.centre, dot, 1, "#e5e7eb") for m, dot in zip(members, dots, strict=True)]
    line = Stroke(box.centre, np.max(dots, axis=0), 1.4, LINK_COLOURS[box.kind])
    colour = NODE_COLOURS[box.kind][1]
    return [*guides, line, *(Stroke(dot, dot + np.array([0.1, 0]), 10, colour) for dot in dots)]


def _bend(start: Box, end: Box, boxes: list[Box], centres: np.ndarray) -> float:
    """How far a link bows to its left, to pass the boxes between its ends."""
    low, high = np.sort([start.centre, end.centre], axis=0)
    x, y = centres.T
    if low[1] == high[1]:
        if not ((y == low[1]) & (low[0] < x) & (x < high[0])).any():
            return 0
        # Bow away from the other rows if there is a free side.
        side = -1 if y.min() < low[1] == y.max() else 1
        return side * (7 * (high[0] - low[0]) ** 0.5 - 38)
    near = ((low - (120, 40) < centres) & (centres < high + np.array([120, 40]))).all(1)
    others = [boxes[i] for i in np.flatnonzero(near) if boxes[i] is not start]
    for bend in (0, 25, -25, 50, -50, 75, -75):
        points = _trace(_bowed(start, end, bend))
        if not any(box.covers(points, 6).any() for box in others if box is not end):
            return bend
    return 0


def _bowed(start: Box, end: Box, bend: float) -> np.ndarray:
    way = end.centre - start.centre
    length = float(np.linalg.norm(way))
    left = np.array([way[1], -way[0]]) / length
    # Longer arcs rise more steeply, which keeps their arrowheads apart.
    lean = min(0.3, (110 / length) ** 2.5 + 0.02)
    return start.centre + np.outer([0, lean, 1 - lean, 1], way) + np.outer([0, bend, bend, 0], left)


def _curve(start: Box, end: Box, bend: float, width: float, link: Link) -> Curve:
    """The part of the bowed line that lies outside both boxes, less the room for an arrowhead."""
    points = _bowed(start, end, bend)
    trace = _trace(points)
    free = np.flatnonzero(~start.covers(trace, 0) & ~end.covers(trace, 2 * link.directed))
    first, last, head = max(free[0] - 1, 0), free[-1] + 1, None
    if link.directed:
        tip, length = trace[free[-1]], 7 + 1.5 * width
        last = np.abs(np.linalg.norm(trace[: free[-1]] - tip, axis=1) - 0.85 * length).argmin()
        way = (tip - trace[last]) / np.linalg.norm(tip - trace[last])
        across = np.array([way[1], -way[0]]) * (3 + 0.9 * width)
        head = np.array([tip, tip - length * way + across, tip - length * way - across])
    a, b = _ALONG[first], _ALONG[last]
    part = [_blossom(points, *at) for at in ((a, a, a), (a, a, b), (a, b, b), (b, b, b))]
    return Curve(np.array(part), head, width, link)


def _blossom(points: np.ndarray, *at: np.ndarray) -> np.ndarray:
    """De Casteljau's scheme with its own parameter for each round."""
    row = list(points)
    for t in at:
        row = [(1 - t) * row[i] + t * row[i + 1] for i in range(len(row) - 1)]
    return row[0]


def _trace(points: np.ndarray) -> np.ndarray:
    return _blossom(points, _ALONG, _ALONG, _ALONG)


def _add_key(picture: Picture) -> None:
    """Name the kinds of node under the picture, if there are several."""
    kinds = list(dict.fromkeys(box.kind for box in picture.boxes))
    if len(kinds) < 2:
        return
    corner, size = picture.bounds()
    widths = [text_width(kind, 11) for kind in kinds]
    x, y = corner[0] + (size[0] - sum(widths) - 34 * len(kinds) + 18) / 2, corner[1] + size[1] + 8
    for kind, width in zip(kinds, widths, strict=True):
        picture.boxes.append(Box(np.array([x + 6, y]), np.array([12, 12]), kind))
        picture.texts.append(Text(kind, np.array([x + 16 + width / 2, y]), 11, FAINT))
        x += width + 34
