"""CTC as arcs. A node is a frame with the label that it ends in; an arc that repeats that label, or
goes to the blank, reads nothing. The paths that spell a text are then its alignments."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.engine.arcs import ranges
from pgm_post.evidence.frame_scores import BLANK, FrameScores, Heard, Reader
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Frames


def reader_for(
    line: Frames, vocabulary: Vocabulary, separator: str, skipped: Collection[str]
) -> Reader:
    """An alphabet of one case is read in the case that the model has."""
    one_case = bool(case_of(line.alphabet))

    def read(label: str) -> str | None:
        label = "".join(sign for sign in label if sign not in skipped)
        if separator or vocabulary.open:
            return label.lower() if one_case and (separator or not vocabulary.fold) else label
        for text in (label, label.swapcase())[: 1 + one_case]:
            if (vocabulary.index(pieces := vocabulary.pieces(text, "")) >= 0).all():
                return "".join(pieces)
        return None

    return read


@lru_cache(maxsize=8)
def case_of(alphabet: tuple[str, ...]) -> str | None:
    """Of all its letters, if they have the same."""
    return "upper" if (text := "".join(alphabet)).isupper() else "lower" if text.islower() else None


def frame_labels(
    lines: Sequence[Frames], read: Reader, scores: FrameScores
) -> tuple[Candidates, list[str]]:
    """An arc for each label in play, repeats and all, and the texts that their states number."""
    heard = Heard.of(lines, read)
    calibrated = scores.applied(heard)
    frame, code, score = calibrated.entries(lines[0].prune, heard.silent())
    item = np.append(heard.item[frame], np.arange(len(lines)))
    start = frame - (np.cumsum(heard.lengths) - heard.lengths)[heard.item[frame]]
    # One more blank, so that a line of no frames has a path too.
    start, code = np.append(start, heard.lengths), np.pad(code, (0, len(lines)))
    texts = [text or "" for text in calibrated.texts]
    score = np.pad(score * scores.weight, (0, len(lines)))
    spelt = np.array(texts, object)[code]
    return Candidates(heard.lengths + 1, item, start, start + 1, spelt, score, code), texts


def from_frames(lines: Sequence[Frames], read: Reader, scores: FrameScores) -> Candidates:
    heard = Heard.of(lines, read)
    calibrated = scores.applied(heard)
    frame, code, score = calibrated.entries(lines[0].prune, heard.silent())
    score, item_of, items = score * scores.weight, heard.item, np.arange(len(lines))
    first_frame = np.cumsum(heard.lengths) - heard.lengths
    offset = np.arange(len(item_of)) - first_frame[item_of]
    # What it scores to have read nothing before each frame. One impossible blank ends that.
    blank = np.full(len(item_of), -np.inf)
    blank[frame[code == BLANK]] = score[code == BLANK]
    sums = np.cumsum(np.pad([np.nan_to_num(blank, neginf=0), np.isinf(blank)], ((0, 0), (1, 0))), 1)

    def silence(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return np.where(sums[1, stop] > sums[1, start], -np.inf, sums[0, stop] - sums[0, start])

    # A run of frames with only the blank in play is one node.
    alone = np.bincount(frame, code != BLANK, len(item_of)) == 0
    goes_on = (alone & np.roll(alone, 1) & (offset > 0))[frame]
    kept = np.flatnonzero(~goes_on)
    frame, code, score = frame[kept], code[kept], np.add.reduceat(score, kept)
    item, (_, column, count) = (
        item_of[frame],
        np.unique(frame, return_index=True, return_counts=True),
    )
    group = np.repeat(np.arange(len(count)), count)
    sizes = np.bincount(item, minlength=len(lines))
    node = 1 + np.arange(len(item)) - (np.cumsum(sizes) - sizes)[item]

    inner, before = ranges(column[group - 1], count[group - 1] * (offset[frame] > 0))
    opening = np.flatnonzero(code != BLANK)
    closing = np.flatnonzero(np.append(offset[frame[column[1:]]] == 0, True)[group])
    texts = np.array([text or "" for text in calibrated.texts], object)
    # A word piece brings its space along, but not to the start of a line.
    firsts = np.array(
        [text[1:] if text[:1] == " " and text[1:] else text for text in texts], object
    )
    repeats = (code[inner] == code[before]) & (code[inner] != BLANK)
    text = np.concatenate([np.where(repeats, "", texts[code[inner]]), firsts[code[opening]]])
    into = np.append(inner, opening)
    gain = score[into] + scores.bonus * np.fromiter(map(len, text), float, len(text))
    gain[len(inner) :] += silence(first_frame[item[opening]], frame[opening])
    since = offset[frame[into]].astype(float)
    until, ends = since + 1, np.append(item[closing], items)
    since[: len(inner)][repeats] = np.nan
    found = Candidates(
        sizes + 1,
        np.append(item[into], ends),
        np.concatenate([node[before], 0 * opening, node[closing], 0 * items]),
        np.append(node[into], sizes[ends] + 1),
        np.append(text, np.full(len(ends), "", object)),
        np.concatenate([gain, 0 * closing, silence(first_frame, first_frame + heard.lengths)]),
        np.full(len(into) + len(ends), -1),
        since=np.append(since, heard.lengths[ends]),
        until=np.append(until, heard.lengths[ends]),
        timed=True,
    )
    return found.take(np.flatnonzero(found.score > -np.inf))
