"""Learn a recogniser's scores and confusions from lattices that have a truth."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pgm_post.errors import Error, did_you_mean
from pgm_post.evidence.densities import Densities
from pgm_post.evidence.frame_calibration import with_frame_scores
from pgm_post.evidence.raw_scores import Listed, aligned_truth, units
from pgm_post.evidence.scores import SMALL_ALPHABET, Calibration, Logistic
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import BadRecord, Lattice

if TYPE_CHECKING:
    from pgm_post.decoding.decoder import Decoder
    from pgm_post.model_parts import Parts

_METHODS: dict[str, type[Calibration]] = {"logistic": Logistic, "density": Densities}


def calibrated(decoder: "Decoder", records: Iterable[Lattice | BadRecord], method: str) -> "Parts":
    """Learn the scores of each kind in `records` anew, then let each source learn from them."""
    if method not in _METHODS:
        raise Error(f"unknown calibration method {method!r}; {did_you_mean(method, _METHODS)}")
    spelt, aligned, heard, others = [], [], [], []
    for lattice in _labelled(list(prepared(decoder, records))):
        if lattice.frames:
            heard.append(lattice)
        elif lattice.arcs:
            raise Error(
                lattice.placed("calibration needs positions or frames, and this lattice has arcs")
            )
        elif lattice.unit == "character" and decoder.parts.reads_characters:
            spelt.append(lattice)
        elif fitting := lined_up(lattice, decoder.separator):
            aligned.append(fitting)
        else:
            others.append(lattice)
    if others:
        count = len(others[0].positions)
        cause = f"the truth does not have one label for each of the {count} positions"
        if not (spelt or aligned or heard):
            raise Error(others[0].placed(cause))
        warnings.warn(
            f"{others[0].placed(cause)}; {len(others)} such lattices were left out", stacklevel=3
        )
    if heard and method != "logistic":
        raise Error(f"the {method} method is for positions; CTC frames take the logistic one")
    decoder = with_scores(decoder, aligned, _METHODS[method])
    decoder = with_frame_scores(decoder, heard) if heard else decoder
    for name, source in decoder.sources.items():
        if examples := spelt if source.reads_characters else aligned:
            decoder = decoder.having(
                sources={**decoder.sources, name: source.calibrate(examples, decoder)}
            )
    return decoder.parts


def with_scores(
    decoder: "Decoder", aligned: Sequence[Lattice], method: type[Calibration] = Logistic
) -> "Decoder":
    """From lattices whose truth has one label for each position."""
    alphabet = decoder.parts.alphabet
    listed = Listed.of(aligned, alphabet, decoder.separator, {})
    for item, problem in listed.problems.items():
        raise Error(aligned[item].placed(problem))
    listed = replace(
        listed.take(listed.code < listed.classes), texts=listed.texts[: listed.classes]
    )
    codes = alphabet or Vocabulary(tuple(listed.texts))
    truth = codes.index(label or "" for label in aligned_truth(aligned, decoder.separator))
    if alphabet and len(strange := listed.item[truth < 0]):
        cause = f"the truth has a label that is no state; {len(strange)} such labels were left out"
        warnings.warn(aligned[strange[0]].placed(cause), stacklevel=4)
    by_class = alphabet is not None and len(codes) <= SMALL_ALPHABET
    calibrations = dict(decoder.parts.calibrations)
    for kind in map(str, np.unique(listed.kinds)):
        if (mine := listed.is_kind(kind) & (listed.total() > 0)).any():
            part = listed.take(mine[listed.position])
            calibrations[kind] = method.fit(part, kind, np.where(mine, truth, -1), by_class)
    return decoder.having(calibrations=calibrations)


def prepared(decoder: "Decoder", records: Iterable[Lattice | BadRecord]) -> Iterator[Lattice]:
    """Each with a name for messages, and without what the graph skips."""
    for number, record in enumerate(records):
        if isinstance(record, BadRecord):
            raise Error(record.reason)
        if not isinstance(record, Lattice):
            raise Error(f"expected lattices, as from pgm_post.read, not {type(record).__name__}")
        unnamed = not record.place and record.id is None
        yield decoder.prepared(replace(record, place=f"lattice {number}") if unnamed else record)


def _labelled(lattices: list[Lattice]) -> list[Lattice]:
    unlabelled = [lattice for lattice in lattices if lattice.truth is None]
    if not lattices:
        raise Error("calibration needs lattices with a `truth`, and got none")
    if len(unlabelled) == len(lattices):
        raise Error(lattices[0].placed("calibration needs a `truth`, and no lattice has one"))
    if unlabelled:
        cause = f"no `truth`; {len(unlabelled)} such lattices were left out"
        warnings.warn(unlabelled[0].placed(cause), stacklevel=4)
    return [lattice for lattice in lattices if lattice.truth is not None]


def lined_up(lattice: Lattice, separator: str) -> Lattice | None:
    """Without the positions that hold nothing or several states of the truth, if the rest fit."""
    truth = list(units(lattice.truth or "", separator))
    if len(truth) == len(lattice.positions):
        return lattice
    # By the number of states spelt: how many were unlisted, and the (position, state) pairs.
    ways: dict[int, tuple[int, tuple]] = {0: (0, ())}
    for at, position in enumerate(lattice.positions):
        labels = [list(units(str(label), separator)) for label, _ in position]
        before, ways = ways, {}
        for done, (missed, pairs) in before.items():
            own = truth[done : done + 1]
            for label in (*labels, own) if own else labels:
                if truth[done : done + len(label)] == label:
                    way = missed + (label not in labels), pairs + ((at, done),) * (len(label) == 1)
                    ways[done + len(label)] = min(way, ways.get(done + len(label), way))
    if len(truth) not in ways:
        return None
    pairs = ways[len(truth)][1]
    positions = [lattice.positions[at] for at, _ in pairs]
    return replace(lattice, positions=positions, truth=separator.join(truth[n] for _, n in pairs))
