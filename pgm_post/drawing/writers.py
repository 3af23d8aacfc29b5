"""The three picture formats."""

import io
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from pgm_post.drawing.placement import LINK_COLOURS, NODE_COLOURS, Picture
from pgm_post.drawing.sketch import Unrolled

_OUTLINE = 1.5
_LONGEST_PNG_SIDE = 8000


def as_svg(picture: Picture) -> str:
    corner, size = picture.bounds()
    root = Element("svg", xmlns="http://www.w3.org/2000/svg", role="img")
    _set(root, viewBox=_numbers([*corner, *size]), width=size[0], height=size[1])
    _set(root, font_family="Helvetica, Arial, sans-serif", text_anchor="middle")
    SubElement(root, "title").text = picture.name or "graph"
    _rectangle(root, corner, size, rx=8, fill="#ffffff")
    for points, head, width, link in picture.curves:
        colour, group = LINK_COLOURS[link.kind], SubElement(root, "g")
        if link.bits is not None:
            ends = f"{link.source.label} to {link.target.label}"
            SubElement(group, "title").text = f"{ends}: {link.bits:.3f} bits"
        line = SubElement(group, "path", d=f"M{_numbers(points[0])} C{_numbers(points[1:])}")
        _set(line, fill="none", stroke=colour, stroke_width=width)
        if link.kind == "trigger":
            _set(line, stroke_dasharray=_numbers([4 * width, 2 * width]))
        if head is not None:
            SubElement(group, "polygon", points=_numbers(head), fill=colour)
    for box in picture.boxes:
        fill, outline = NODE_COLOURS[box.kind]
        shape = _rectangle(root, box.centre - box.size / 2, box.size, rx=box.radius, fill=fill)
        _set(shape, stroke=outline, stroke_width=_OUTLINE)
    for text, (x, y), font_size, colour in picture.texts:
        label = SubElement(root, "text", fill=colour)
        _set(label, x=x, y=y + 0.35 * font_size, font_size=font_size)
        label.text = text
    return tostring(root, encoding="unicode").replace("><", ">\n<") + "\n"


def as_png(picture: Picture) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch, Polygon
    from matplotlib.path import Path

    (left, top), size = picture.bounds()
    figure = Figure(tuple(size / 72))  # one unit of the picture is one point
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, left + size[0]), ylim=(top + size[1], top))
    axes.set_axis_off()
    for points, head, width, link in picture.curves:
        colour = LINK_COLOURS[link.kind]
        line = Path(points, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])
        style = "--" if link.kind == "trigger" else "-"
        axes.add_artist(PathPatch(line, fill=False, color=colour, lw=width, linestyle=style))
        if head is not None:
            axes.add_artist(Polygon(head, color=colour, lw=0))
    for box in picture.boxes:
        fill, outline = NODE_COLOURS[box.kind]
        axes.add_artist(Polygon(box.outline(), fc=fill, ec=outline, lw=_OUTLINE))
    for text, (x, y), font_size, colour in picture.texts:
        baseline = y + 0.35 * font_size
        axes.text(x, baseline, text, size=font_size, color=colour, ha="center", parse_math=False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=72 * min(2, _LONGEST_PNG_SIDE / size.max()))
    return png.getvalue()


def as_dot(graph: Unrolled) -> str:
    numbers = {node: number for number, node in enumerate(graph.nodes)}
    lines = [f"digraph {_quoted(graph.name)} {{", "  rankdir=LR;", "  node [style=filled];"]
    for node, number in numbers.items():
        fill, outline = NODE_COLOURS[node.kind]
        label = _quoted(f"{node.label}\n{node.note}" if node.note else node.label)
        shape = "ellipse" if node.kind in ("observed", "hidden") else "box"
        lines.append(
            f'  {number} [label={label}, shape={shape}, fillcolor="{fill}", color="{outline}"];'
        )
    for link, width in zip(graph.links, graph.widths(), strict=True):
        style = f'penwidth={width:.2f}, color="{LINK_COLOURS[link.kind]}"'
        style += "" if link.directed else ", dir=none"
        style += ", style=dashed" if link.kind == "trigger" else ""
        lines.append(f"  {numbers[link.source]} -> {numbers[link.target]} [{style}];")
    return "\n".join([*lines, "}\n"])


def _quoted(text: str) -> str:
    """Graphviz reads backslash escapes and HTML entities even inside quotes."""
    escapes = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"}
    return '"' + "".join(escapes.get(character, character) for character in text) + '"'


def _rectangle(root: Element, corner: np.ndarray, size: np.ndarray, **style: object) -> Element:
    rectangle = SubElement(root, "rect")
    _set(rectangle, x=corner[0], y=corner[1], width=size[0], height=size[1], **style)
    return rectangle


def _set(element: Element, **attributes: object) -> None:
    for name, value in attributes.items():
        element.set(name.replace("_", "-"), value if isinstance(value, str) else _numbers(value))


def _numbers(values: object) -> str:
    return " ".join(f"{value:g}" for value in np.ravel(np.round(np.asarray(values), 1)))
