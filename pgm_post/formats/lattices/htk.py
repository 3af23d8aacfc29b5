"""HTK's Standard Lattice Format, with words on the links or on the nodes."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, Hints, composed, lines, name_of, place
from pgm_post.lattice import BadRecord, Lattice

_Fields = dict[str, str]
_Arc = tuple[int, int, str, float]

_FIELD = re.compile(r"""(\w+)=("(?:[^"\\]|\\.)*"(?!\S)|'(?:[^'\\]|\\.)*'(?!\S)|(?:\\.|\S)*)""")
_SHORT = {"VERSION": "V", "UTTERANCE": "U", "NODES": "N", "LINKS": "L", "WORD": "W", "START": "S"}
_SHORT |= {"END": "E", "acoustic": "a", "language": "l"}
_SIGNS = re.compile(r"^ *N(ODES)?=\d+\s+L(INKS)?=\d+|^J=\d+\s+S(TART)?=\d", re.MULTILINE)
_SILENT = re.compile(r"!(NULL|ENTER|EXIT|SENT_\w+)|</?s>|<(sil|eps)>|\[[A-Z]+\]|\+\+\w+\+\+")


def read_htk(file: File, hints: Hints) -> Iterator[Lattice | BadRecord]:
    """A file may hold several lattices, each under its own header."""
    name = name_of(file)
    for line, rows in _records(file, hints.encoding):
        header = {k: v for row in rows if not row.keys() & {"I", "J"} for k, v in row.items()}
        where, identifier = place(name, line), header.get("U")
        try:
            arcs = _arcs(header, rows)
        except Error as error:
            yield BadRecord(f"{where}: {error}", identifier)
        else:
            unit = "character" if any(arc[2] == " " for arc in arcs) else None
            yield Lattice.from_arcs(arcs, "log_probability", id=identifier, unit=unit, place=where)


def _records(file: File, encoding: str | None) -> Iterator[tuple[int, list[_Fields]]]:
    rows: list[_Fields] = []
    first, in_body = 0, False
    for number, line in lines(file, encoding):
        row = {_SHORT.get(key, key): _value(value) for key, value in _FIELD.findall(line)}
        if not row or line.lstrip().startswith("#"):
            continue
        if in_body and not row.keys() & {"I", "J"}:
            yield first, rows
            rows = []
        first, in_body = first if rows else number, bool(row.keys() & {"I", "J"})
        rows.append(row)
        if len(rows) > limits.VALUES // 4:
            limit = f"the limit of {limits.VALUES // 4:,}"
            raise Error(f"{place(name_of(file), first)}: has more nodes and links than {limit}")
    if rows:
        yield first, rows


def _value(text: str) -> str:
    """HTK writes the bytes of other alphabets in octal."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1]
    escape = rb"\\(?:([0-3][0-7]{2})|(.))"
    raw = re.sub(escape, lambda found: found[2] or bytes([int(found[1], 8)]), text.encode())
    try:
        return composed(raw.decode())
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _arcs(header: _Fields, rows: list[_Fields]) -> list[_Arc]:
    nodes = {row["I"]: row for row in rows if "I" in row}
    links = [row for row in rows if "J" in row]
    if "SUBLAT" in header or any("L" in node for node in nodes.values()):
        raise Error("sub-lattices are not read; expand them with HLRescore")
    if not links or len(links) != _number(header, "L", len(links)):
        raise Error(f"cut short: it has {len(links)} links, for L={header.get('L', '')[:20]}")
    arriving: dict[str, list[tuple[str, str, float]]] = defaultdict(list)
    for link in links:
        if not {"S", "E"} <= link.keys():
            raise Error(f"link {link['J'][:20]} lacks S= or E=")
        label = _label(link.get("W", nodes.get(link["E"], {}).get("W", "")))
        arriving[link["E"]].append((link["S"], label, _score(link, header, bool(label))))
    sources = {end: [way[0] for way in ways] for end, ways in arriving.items()}
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        raise Error(f"its links form a cycle through node {error.args[1][0][:20]}") from None
    left = {link["S"] for link in links}
    starts = [header["start"]] if "start" in header else [n for n in order if n not in arriving]
    ends = [header["end"]] if "end" in header else [n for n in order if n not in left]
    # Two nodes of our own join the starts and the ends, and carry a word on the first node.
    for node in starts:
        arriving[node] = [("<", _label(nodes.get(node, {}).get("W", "")), 0.0)]
    arriving[">"] = [(node, "", 0.0) for node in ends]
    # Each score is taken relative to the best path so far, which leaves all ratios of paths alone.
    best, numbers, arcs = {"<": 0.0}, {"<": 0}, []
    for node in [*order, ">"]:
        ways = [
            (a, label, best[a] + score)
            for a, label, score in arriving[node]
            if a in best and score > -math.inf
        ]
        if ways:
            best[node], numbers[node] = max(way[2] for way in ways), len(numbers)
            arcs += [(numbers[a], numbers[node], label, s - best[node]) for a, label, s in ways]
    if ">" not in best:
        raise Error("no path leads from its start to its end")
    return arcs


def _label(word: str) -> str:
    word = re.sub(r"(?<=.)\(\d+\)$", "", word)  # the number of a pronunciation
    return "" if _SILENT.fullmatch(word) else " " if word == "<space>" else word


def _score(link: _Fields, header: _Fields, is_word: bool) -> float:
    """The recogniser's own total, over its language model's scale, as posteriors are computed."""
    base = _number(header, "base", math.e)

    def log(fields: _Fields, key: str) -> float:
        value = _number(fields, key, 0 if base > 0 else 1)
        return value * math.log(base) if base > 0 else math.log(value) if value > 0 else -math.inf

    scale = _number(header, "lmscale", 1)
    total = _number(header, "acscale", 1) * log(link, "a") + _number(header, "prscale", 1) * log(
        link, "r"
    )
    total += scale * log(link, "l") + is_word * _number(header, "wdpenalty", 0)
    return total / scale if scale > 0 else total


def _number(fields: _Fields, key: str, default: float) -> float:
    try:
        value = float(fields.get(key, default))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise Error(f"{key}={fields[key][:20]} is not a number")
    return value


def _recognises(sample: Sample) -> object:
    return sample.suffix == ".slf" or (_SIGNS.search(sample.text) and "```" not in sample.text)


FORMAT = Format("slf", (".slf", ".lat"), _recognises, lattices=read_htk)
