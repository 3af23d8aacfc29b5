"""The three picture formats."""

import io
import warnings
from contextlib import suppress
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
    for (x1, y1), (x2, y2), width, colour in sorted(picture.strokes, key=lambda one: one.width):
        line = SubElement(root, "line", stroke=colour)
        _set(line, x1=x1, y1=y1, x2=x2, y2=y2, stroke_width=width, stroke_linecap="round")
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
    for *ends, width, colour in sorted(picture.strokes, key=lambda one: one.width):
        axes.add_artist(PathPatch(Path(ends), color=colour, lw=width, capstyle="round", snap=False))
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
    fonts = _fonts_for("".join(text.text for text in picture.texts))
    for text, (x, y), font_size, colour in picture.texts:
        label = axes.text(x, y + 0.35 * font_size, text, size=font_size, color=colour, ha="center")
        label.set(fontfamily=fonts, parse_math=False)
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(png, format="png", dpi=72 * min(2, _LONGEST_PNG_SIDE / size.max()))
    return png.getvalue()


def _fonts_for(text: str) -> list[str]:
    """matplotlib's own font, and then installed ones for the characters that it lacks."""
    from matplotlib import font_manager

    def unknown(characters: set[str], path: str) -> set[str]:
        font = font_manager.get_font(path)
        return {character for character in characters if not font.get_char_index(ord(character))}

    fonts = ["DejaVu Sans"]
    missing = unknown(set(text), font_manager.findfont(fonts[0]))
    installed = sorted(font_manager.findSystemFonts()) if missing else []
    for path in sorted(installed, key=lambda path: "bold" in path.lower()):
        with suppress(OSError, RuntimeError):  # a damaged font, or one of bitmaps
            if missing and (left := unknown(missing, path)) != missing:
                font_manager.fontManager.addfont(path)  # Its cache may be older than the font.
                fonts.append(font_manager.get_font(path).family_name)
                missing = left
    if missing:
        warnings.warn(
            f"no installed font has {''.join(sorted(missing))[:12]}, so the PNG shows boxes; "
            "install one, such as Noto Sans CJK for Chinese, or draw an SVG",
            stacklevel=2,
        )
    return fonts


def as_dot(graph: Unrolled) -> str:
    numbers = {node: number for number, node in enumerate(graph.nodes)}
    lines = [f"digraph {_quoted(graph.name)} {{", "  rankdir=LR;", "  node [style=filled];"]
    lines += [f"  label={_quoted('; '.join(graph.captions))};"] * bool(graph.captions)
    for node, number in numbers.items():
        fill, outline = NODE_COLOURS[node.kind]
        label = _quoted(f"{node.label}\n{node.note}" if node.note else node.label)
        shape = "ellipse" if node.kind in ("observed", "field", "hidden") else "box"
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
