"""The recogniser's own candidates as arcs, from each form of lattice."""

from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.evidence.raw_scores import Listed
from pgm_post.evidence.scores import SMALL_ALPHABET, of_arcs
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice


def from_positions(
    listed: Listed, scores: tuple[np.ndarray, np.ndarray], spare: Sequence[str], everywhere: bool
) -> Candidates:
    """`scores` are those of the rows and of each position's unlisted states.

    The `spare` texts are offered where nothing is listed, or `everywhere`.
    """
    position, code, (score, unlisted) = listed.position, listed.code, scores
    number = {text: at for at, text in enumerate(listed.texts)}
    sound = ~np.isin(listed.item, list(listed.problems))
    if len(filled := np.flatnonzero(sound & (everywhere | (listed.total() == 0)))):
        codes = np.array([number.setdefault(text, len(number)) for text in spare], np.int64)
        every = (filled[:, None] * len(number) + codes).ravel()
        keys, first = np.unique(np.append(position * len(number) + code, every), return_index=True)
        position, code = np.divmod(keys, len(number))
        score = np.concatenate([score, unlisted[every // len(number)]])[first]
    texts, start = np.array(list(number), object)[code], listed.offset[position]
    unresolved = np.full(len(code), -1)
    return Candidates(
        listed.lengths, listed.item[position], start, start + 1, texts, score, unresolved
    )


def commonest(vocabulary: Vocabulary, separator: str) -> list[str]:
    """What an open vocabulary offers where the recogniser offers nothing."""
    order = np.argsort(-vocabulary.log_frequencies[: vocabulary.known], kind="stable")
    states = (vocabulary.states[state] for state in order)
    return list(islice((s for s in states if separator or len(s) == 1), SMALL_ALPHABET))


def from_arcs(
    lattices: Sequence[Lattice], alphabet: Vocabulary | None, skipped: Sequence[Collection[str]]
) -> Candidates:
    """Only the listed arcs count. Each lattice's `skipped` marks read as nothing."""
    lengths, rows = [], {}  # type: ignore[var-annotated]
    for item, (lattice, marks) in enumerate(zip(lattices, skipped, strict=True)):
        arcs = lattice.arcs or ()
        node = {place: at for at, place in enumerate(sorted({p for arc in arcs for p in arc[:2]}))}
        lengths.append(len(node) - 1)
        scores = of_arcs(np.array([arc[3] for arc in arcs], float), lattice.kind)
        for (start, end, label, _), score in zip(arcs, scores.tolist(), strict=True):
            label = "".join(sign for sign in label if sign not in marks) if marks else label
            if alphabet and (state := alphabet.numbers.get(alphabet.key(label))) is not None:
                label = alphabet.states[state]
            key = item, node[start], node[end], label, start, end
            rows[key] = np.logaddexp(rows[key], score) if key in rows else score
    owner, first, last, text, since, until = zip(*rows, strict=True)
    return Candidates(
        np.array(lengths),
        np.array(owner),
        np.array(first),
        np.array(last),
        np.array(text, object),
        np.array(list(rows.values())),
        np.full(len(rows), -1),
        since=np.array(since, float),
        until=np.array(until, float),
    )
