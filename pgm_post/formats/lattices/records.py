"""From one parsed record to a Lattice: the checks that JSON and CSV share."""

import math
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache
from itertools import chain
from typing import Any

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import composed
from pgm_post.formats.text.numbers import number
from pgm_post.lattice import KINDS, ROUNDED_ONE, BadRecord, Lattice, joined

_UNITS = ("character", "word")
_KEYS = frozenset({"positions", "arcs", "fields", "kind", "id", "truth", "context", "unit"})


def to_lattice(record: Any, place: str, kind: str | None = None) -> Lattice | BadRecord:
    """Check and tidy a record. `kind` serves where the record names none."""
    if type(record) is not dict:
        return BadRecord(f'{place}: a record must be an object with "positions"')
    for key in record.keys() - _KEYS:
        if (meant := _key_like(key)) and meant not in record:
            warnings.warn(f'the key "{key}" is ignored; did you mean "{meant}"?', stacklevel=2)
    identifier = record.get("id")
    if identifier is not None and type(identifier) not in (str, int):
        if type(identifier) is not float:
            return BadRecord(f'{place}: "id" must be text or a number')
        identifier = (
            int(identifier) if abs(identifier) < 2**53 and identifier % 1 == 0 else str(identifier)
        )
    try:
        kind = _choice(record.get("kind") or kind, "kind", KINDS)
        if ("arcs" in record) + ("positions" in record) + ("fields" in record) > 1:
            raise Error('a record has one of "positions", "arcs" and "fields"')
        if "fields" in record:
            return replace(_form(record, kind), id=identifier, place=place)
        spans, listed = _arcs(record["arcs"]) if "arcs" in record else ([], record.get("positions"))
        positions, kind = _positions(listed, kind, "arc" if "arcs" in record else "position")
        truth = _truth(record.get("truth"), positions, "arcs" not in record)
        unit = _choice(record.get("unit"), "unit", _UNITS)
        context = _context(record.get("context"))
        if "arcs" in record:
            arcs = ((*span, *pair) for span, (pair,) in zip(spans, positions, strict=True))
            lattice = Lattice.from_arcs(arcs, kind, truth=truth, context=context, unit=unit)
            return replace(lattice, id=identifier, place=place)
    except Error as error:
        return BadRecord(f"{place}: {error}", identifier)
    return Lattice(positions, kind, identifier, truth, context, unit, place)


@lru_cache(maxsize=256)
def _key_like(key: str) -> str | None:
    """Records may carry keys of their own, but a misspelt one would change the result unseen."""
    return next(iter(get_close_matches(key[:40].strip().lower(), _KEYS, 1, 0.8)), None)


def _choice(value: Any, what: str, known: tuple[str, ...]) -> str | None:
    if value is None or value in known:
        return value
    tidy = str(value).strip().lower().replace("-", "_").replace(" ", "_")
    if tidy and tidy not in known:
        raise Error(f"unknown {what} {_shown(value)}; {did_you_mean(tidy[:40], known)}")
    return tidy or None


def _form(record: dict[str, Any], kind: str | None) -> Lattice:
    fields, truth = record["fields"], record.get("truth")
    if type(fields) is not dict or type(truth) not in (dict, type(None)):
        raise Error(
            '"fields" must be an object with candidates by name, and "truth" one with values'
        )
    names = list(map(composed, fields))
    listed = [own if type(own) in (list, dict) else [own] for own in fields.values()]
    positions, kind = _positions(listed, kind, "field", names)
    truth = truth and {composed(name): _label(value, "a truth") for name, value in truth.items()}
    named = dict(zip(names, positions, strict=True))
    return Lattice((), kind, None, truth or None, _context(record.get("context")), fields=named)


def _arcs(arcs: Any) -> tuple[list[Any], list[Any]]:
    """Each arc's start and end, and its label and score as a position of their own."""
    if type(arcs) is not list or any(type(arc) is not list or len(arc) != 4 for arc in arcs):
        raise Error('"arcs" must be a list of [start, end, label, score]')
    return [arc[:2] for arc in arcs], [[arc[2:]] for arc in arcs]


def _positions(
    positions: Any, kind: str | None, what: str, names: Sequence[str] = ()
) -> tuple[list[Any], str]:
    if type(positions) is not list:
        cause = "is missing" if positions is None else "must be a list of lists of candidates"
        raise Error(f'"positions" {cause}')
    if len(positions) > limits.POSITIONS:
        raise Error(f"{len(positions):,} {what}s are over the limit of {limits.POSITIONS:,}")
    if extremes := _extremes_if_tidy(positions):
        return positions, _kind_of(extremes, kind)
    tidied = []
    for index, position in enumerate(positions):
        try:
            tidied.append(_candidates(position))
        except Error as error:
            raise Error(f"{what} {repr(names[index]) if names else index}: {error}") from None
    kind = _kind_of([s for _, s in chain.from_iterable(tidied) if s is not None], kind)
    for candidates in tidied:
        if candidates and candidates[0][1] is None:
            share = 1 / len(candidates)
            even = {"probability": share, "confidence": 100 * share}.get(kind, 0.0)
            candidates[:] = [(label, even) for label, _ in candidates]
    return tidied, kind


def _extremes_if_tidy(positions: list[Any]) -> list[float]:
    """The lowest and highest score, if the record needs no tidying.

    This is the hot path. One plain loop is faster here than passes of zip, min and max.
    """
    labels = []
    low, high = math.inf, -math.inf
    try:
        for position in positions:
            if type(position) is not list or len(position) > limits.CANDIDATES:
                return []
            for label, score in position:
                labels.append(label)
                if not low <= score <= high or type(score) is bool:
                    if type(score) is bool or not math.isfinite(score):
                        return []
                    low, high = score if score < low else low, score if score > high else high
        is_tidy = labels and unicodedata.is_normalized("NFC", "".join(labels))
    except (TypeError, ValueError):
        return []
    return [low, high] if is_tidy else []


def _candidates(position: Any) -> list[tuple[str, Any]]:
    """One position's `(label, score)` pairs. The score is None where the position gives none."""
    if type(position) is dict:
        position = list(map(list, position.items()))
    if type(position) is not list:
        raise Error(f"expected a list of candidates, not {_shown(position)}")
    if len(position) > limits.CANDIDATES:
        raise Error(f"{len(position):,} candidates are over the limit of {limits.CANDIDATES:,}")
    if set(map(type, position)) in ({str}, {int}):
        return [(_label(label), None) for label in position]
    pairs = []
    for candidate in position:
        if type(candidate) is dict and "label" in candidate:
            candidate = [candidate[key] for key in ("label", "score") if key in candidate]
        if type(candidate) is not list or len(candidate) not in (1, 2):
            raise Error(f"a candidate must be [label, score], not {_shown(candidate)}")
        pairs.append((_label(candidate[0]), _score(candidate[1]) if candidate[1:] else None))
    if len({score is None for _, score in pairs}) > 1:
        raise Error("some candidates have a score and some have none")
    return pairs


def _label(value: Any, what: str = "a label") -> str:
    if type(value) is str:
        return composed(value)
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return str(value).removesuffix(".0")
    raise Error(f"{what} must be text or a number, not {_shown(value)}")


def _score(value: Any) -> float:
    if type(value) not in (int, float, str):
        raise Error(f"a score must be a number, not {_shown(value)}")
    score = value if type(value) is float else number(str(value))
    if math.isnan(score):
        raise Error("a score is NaN")
    if score == math.inf:
        raise Error("a score is infinite")
    return score


def _kind_of(scores: list[float], kind: str | None) -> str:
    """The kind of the scores, checked against their range."""
    if kind == "log_probability" or not scores:
        return kind or "probability"
    low = min(scores)
    if kind in ("distance", "confidence"):
        if low == -math.inf:
            raise Error(f"a {kind} is infinite")
        return kind
    high = max(scores)
    if low >= 0 and high <= ROUNDED_ONE:
        return "probability"
    if kind is None and high <= 0:
        warnings.warn(
            'negative scores with no "kind" are read as log_probability; --kind names another',
            stacklevel=2,
        )
        return "log_probability"
    raise Error(
        f"the score {low if low < 0 else high:g} cannot be a probability; say what the scores are "
        f'with "kind"{"" if kind else " or --kind"}: {", ".join(KINDS[1:])}'
    )


def _truth(truth: Any, positions: list[Any], aligned: bool) -> str | None:
    if truth is None:
        return None
    if type(truth) is str:
        return composed(truth)
    if type(truth) is list:
        return joined([_label(part, 'each word of "truth"') for part in truth], positions)
    characters = all(len(label) <= 1 for label, _ in chain.from_iterable(positions))
    text = _label(truth, '"truth"')
    # A number has lost its leading zeros.
    return text.zfill(len(positions)) if aligned and characters and text.isdigit() else text


def _context(context: Any) -> dict[str, Any]:
    if not context:
        return {}
    if type(context) is not dict:
        raise Error('"context" must be an object, such as {"state": "NY"}')
    return {
        composed(name): _label(value) if type(value) in (str, int) else value
        for name, value in context.items()
        if value is not None and value != ""
    }


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):  # Its repr may be huge, or nested past Python's limit.
        return f"a list of {len(value)}" if isinstance(value, list) else "an object"
    return {"None": "null", "True": "true", "False": "false"}.get(repr(value), repr(value)[:40])
