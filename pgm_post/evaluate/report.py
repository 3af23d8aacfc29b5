"""A comparison as a table of text, a table of HTML, or one self-contained page."""

import io
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np

from pgm_post.evaluate.metrics import Reliability
from pgm_post.evaluate.text_table import figure, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pgm_post.model import Model

Row = Mapping[str, Any]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#8c564b")
_GREY = "#666666"
_FEWEST_IN_BIN = 5
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.15rem; margin-top: 2rem }
p { color: #555; margin: .3rem 0 }
.wide { overflow-x: auto; margin-bottom: 1rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .6rem; text-align: right; border-bottom: 1px solid #ddd }
td { white-space: nowrap }
tr > :first-child { text-align: left }
thead th { border-bottom: 2px solid #1c1c1c; vertical-align: bottom }
tbody th { font-weight: normal }
tbody tr:first-child > * { font-weight: bold }
.grid { display: grid; gap: 1.5rem;
        grid-template-columns: repeat(auto-fill, minmax(min(100%, var(--least)), 1fr)) }
figure { margin: 0 }
figcaption { font-weight: 600; overflow-wrap: anywhere }
img { width: 100% }
.structures figure { border: 1px solid #ddd; border-radius: 6px; padding: .6rem }
.structures img { height: 11rem; object-fit: scale-down }
.key span { display: inline-block; margin-right: 1.2rem; overflow-wrap: anywhere }
.key svg { margin-right: .4rem }
"""


def cells(rows: Sequence[Row], top: int) -> list[list[str]]:
    """The table that text and HTML share, its heading first."""
    heading = ["structure", "accuracy", "95% interval", "p", f"top {top}", "log loss"]
    lines = [[*heading, "ECE", "10E+R", "parameters", "treewidth", "seconds"]]
    for row in rows:
        p_value = "<0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}"
        lines.append(
            [
                row["name"],
                f"{row['accuracy']:.2%}",
                span(row["accuracy_low"], row["accuracy_high"]),
                "best" if row is rows[0] else p_value,
                f"{row['top_k']:.2%}",
                figure(row["log_loss"], ".3f"),
                figure(row["calibration_error"], ".3f"),
                f"{row['cost']:.1f}",
                f"{row['parameters']:,}",
                str(row["treewidth"]),
                figure(row["seconds"], ".2f"),
            ]
        )
    return lines


def html_table(lines: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    heading = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in lines[0])
    body = "\n".join(
        f'<tr><th scope="row">{escape(name)}</th>'
        + "".join(f"<td>{escape(cell)}</td>" for cell in rest)
        + "</tr>"
        for name, *rest in lines[1:]
    )
    # A notebook would otherwise typeset a name between dollar signs as mathematics.
    return (
        '<div class="wide tex2jax_ignore mathjax_ignore">'
        f"<table><thead><tr>{heading}</tr></thead>\n<tbody>{body}</tbody></table></div>\n"
        + "\n".join(f"<p>{escape(note)}</p>" for note in notes)
    )


def page(table: str, curves: Mapping[str, Reliability], models: Mapping[str, "Model"]) -> str:
    """`table`, the curves of every row, and a picture of each model. It loads and runs nothing."""
    from pgm_post.drawing.picture import svg

    palette = _pens()
    pens = {name: next(palette) if name in models else (_GREY, False) for name in curves}
    key = "".join(f"<span>{_swatch(*pen)}{escape(name)}</span>" for name, pen in pens.items())
    drawn = [(curves[name], _line_style(*pen)) for name, pen in reversed(pens.items())]
    pictures = "\n".join(
        _figure(name, svg(models[name].graph, models[name].factors))
        for name in curves
        if name in models
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Structures compared</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>Structures compared</h1>
{table}
<h2>Rejecting doubtful readings</h2>
<p class="key">{key}</p>
<div class="grid" style="--least: 26rem">
{_figure("Error against reject rate", _error_chart(drawn))}
{_figure("Reliability", _reliability_chart(drawn))}
</div>
<p>A dot on the left marks the least 10E+R. On the right, honest probabilities follow the diagonal;
bins of fewer than {_FEWEST_IN_BIN} readings are not drawn.</p>
<h2>Structures</h2>
<p>A wider edge is a stronger dependence.</p>
<div class="grid structures" style="--least: 20rem">
{pictures}
</div>
</body>
</html>
"""


def _pens() -> Iterator[tuple[str, bool]]:
    """Colours, and whether to dash the line once they run out."""
    return ((colour, dashed) for dashed, colour in cycle(product((False, True), _COLOURS)))


def _line_style(colour: str, dashed: bool) -> dict[str, Any]:
    return {"color": colour, "linestyle": "--" if dashed else "-", "markersize": 4}


def _swatch(colour: str, dashed: bool) -> str:
    dashes = ' stroke-dasharray="6 3"' if dashed else ""
    line = f'<path d="M0 5h24" stroke="{colour}" stroke-width="3"{dashes}/>'
    return f'<svg width="24" height="10">{line}</svg>'


def _figure(caption: str, picture: str) -> str:
    source = "data:image/svg+xml;base64," + b64encode(picture.encode()).decode()
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure><figcaption>{escape(caption)}</figcaption>{image}</figure>"


def _error_chart(drawn: Sequence[tuple[Reliability, dict[str, Any]]]) -> str:
    axes = _axes("records rejected", "records accepted and wrong")
    for reliability, style in drawn:
        errors, rejects = reliability.curve()
        best = reliability.best_rejection()
        axes.plot(rejects, errors, **style)
        axes.plot(best.reject_rate, best.error_rate, marker="o", clip_on=False, **style)
    axes.set_ylim(bottom=0)
    return _as_svg(axes)


def _reliability_chart(drawn: Sequence[tuple[Reliability, dict[str, Any]]]) -> str:
    axes = _axes("probability of the first reading", "first readings right")
    axes.plot([0, 1], [0, 1], color="black", linestyle=":", linewidth=1)
    for reliability, style in drawn:
        counts, claimed, right = reliability.bins()
        shown = np.flatnonzero(counts >= _FEWEST_IN_BIN)
        axes.plot(claimed[shown], right[shown], marker="o", clip_on=False, **style)
    axes.set_ylim(0, 1)
    return _as_svg(axes)


def _axes(x: str, y: str) -> "Axes":
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    axes = Figure(figsize=(6, 4), layout="constrained").subplots()
    axes.set(xlabel=x, ylabel=y, xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#eeeeee")
    return axes


def _as_svg(axes: "Axes") -> str:
    from matplotlib import rc_context

    text = io.StringIO()
    with rc_context({"svg.hashsalt": "pgm-post"}):  # The same chart gives the same bytes.
        axes.figure.savefig(text, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return text.getvalue()
