"""The output of a CTC network, as it stands in memory, as lattices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pgm_post.errors import Error
from pgm_post.formats.lattices.ctc_alphabets import columns_of, listed_labels, widths_for
from pgm_post.lattice import Frames, Lattice

_LABELS_KEPT = 64  # of each frame, where pruning is on


def ctc(
    scores: Any,
    alphabet: Any,
    lengths: Any = None,
    blank: int | str | None = None,
    *,
    labels: Any = None,
    truth: Sequence[str] | None = None,
    prune: bool = True,
) -> list[Lattice]:
    """A lattice for each line of `scores` [batch, frame, label], or for one [frame, label].

    The scores are logits, log probabilities or probabilities. With `labels`, the columns of the
    same shape, they are the log probabilities of the best few labels of each frame. `alphabet` is
    a string, a list or a file, and `blank` a column, "first" or "last". Without `prune`, even the
    faintest labels stay in play.
    """
    names, texts = listed_labels(alphabet), [truth] if isinstance(truth, str) else truth
    lines = _lines(scores, "scores", lengths, texts)
    columns = None if labels is None else _lines(labels, "labels", lengths, texts)
    if columns is None and lines and lines[0].shape[1] not in (widths := widths_for(names)):
        turned = "; its labels must be on the last axis" * (lines[0].shape[0] in widths)
        cause = (
            f"`scores` has {lines[0].shape[1]:,} columns, but `alphabet` has {len(names):,} labels"
        )
        raise Error(cause + turned)
    if columns is not None and [c.shape for c in columns] != [line.shape for line in lines]:
        raise Error("`labels` must have the shape of `scores`")
    found = frames_of(
        lines, columns, names, blank, prune, "`blank`", "`scores`, line {line}, frame {frame}"
    )
    return [
        Lattice(
            kind="log_probability",
            id=at,
            truth=texts[at] if texts else None,
            unit="character",
            frames=one,
        )
        for at, one in enumerate(found)
    ]


def frames_of(
    lines: Sequence[Any],
    columns: Sequence[Any] | None,
    names: Sequence[str],
    blank: Any,
    prune: bool,
    option: str,
    place: str,
) -> list[Frames]:
    """From matrices [frame, label]. Messages name the blank's `option`, and a frame's `place`."""
    if not lines:
        return []
    kept = []
    for number, line in enumerate(lines):
        matrix = _array(line)
        if (faulty := np.flatnonzero(~np.isfinite(matrix.max(1, initial=-np.inf)))).size:
            where = place.format(line=number, frame=faulty[0], row=faulty[0] + 1)
            raise Error(f"{where} holds NaN or infinity")
        kept.append(_best(matrix, prune) if columns is None else (_array(columns[number]), matrix))
    highest = max(int(label.max(initial=0)) for label, _ in kept)
    if columns is not None:
        if any(label.dtype.kind not in "iu" or label.min(initial=0) < 0 for label, _ in kept):
            raise Error("`labels` must hold whole numbers from 0 up")
        if highest + 1 >= widths_for(names).stop:
            raise Error(
                f"`labels` has the column {highest:,}, but `alphabet` has {len(names):,} labels"
            )
    best = np.concatenate([label[np.arange(len(s)), s.argmax(1)] for label, s in kept]).astype(int)
    width = lines[0].shape[1] if columns is None else None
    texts, column = columns_of(names, width, blank, best, highest, option)
    return [Frames(label.astype(np.int32), score, texts, column, prune) for label, score in kept]


def _lines(given: Any, name: str, lengths: Any, truth: Sequence[str] | None) -> list[Any]:
    """Each line without its padding. A list may hold lines of different lengths."""
    try:
        ragged = isinstance(given, list | tuple) and all(
            np.ndim(one[:1].tolist() if hasattr(one, "tolist") else one) == 2 for one in given
        )
        whole = given if ragged or hasattr(given, "shape") else np.asarray(given, float)
        lines = (
            [one if hasattr(one, "shape") else np.asarray(one) for one in whole]
            if ragged or whole.ndim == 3
            else [whole]
        )
    except (TypeError, ValueError):
        raise Error(f"`{name}` must be an array of numbers") from None
    if any(
        line.ndim != 2 or line.shape[1] != lines[0].shape[1] or not line.shape[1] for line in lines
    ):
        shape = list(lines[0].shape)
        raise Error(f"`{name}` must be [batch, frame, label] or [frame, label], not {shape}")
    order = f"if `{name}` is [frame, batch, label], swap its first two axes"
    counts = None if lengths is None else np.atleast_1d(_array(lengths))
    for what, each in {"lengths": counts, "truth": truth}.items():
        if each is not None and len(each) != len(lines):
            raise Error(f"`{what}` has {len(each)} entries for {len(lines)} lines; {order}")
    if counts is None:
        if len(lines) > 3 and all(len(line) == 1 for line in lines):
            raise Error(f"each line has one frame; {order}, or else pass `lengths`")
        return lines
    if any(n % 1 or not 0 <= n <= len(line) for n, line in zip(counts, lines, strict=True)):
        raise Error(f"`lengths` must be whole numbers from 0 to the number of frames; {order}")
    return [line[: int(count)] for line, count in zip(lines, counts, strict=True)]


def _array(values: Any) -> np.ndarray:
    """On the host, and in at least 32 bits."""
    if hasattr(values, "is_floating_point"):
        short = values.is_floating_point() and values.element_size() < 4
        values = (values.float() if short else values).numpy(force=True)
    values = np.asarray(values)
    return values.astype(np.float32) if values.dtype == np.float16 else values


def _best(matrix: np.ndarray, prune: bool) -> tuple[np.ndarray, np.ndarray]:
    """The columns kept for each frame, and their log probabilities."""
    with np.errstate(over="ignore", divide="ignore"):
        sums = matrix.sum(1)
        # Rows of zeros are padding. Rounding and pruning leave the others a little off 1.
        if matrix.min(initial=0) >= 0 and sums.any() and (abs(sums[sums > 0] - 1) < 0.2).all():
            matrix = np.log(matrix[sums > 0])
        matrix = matrix - matrix.max(1, keepdims=True)
        total = np.log(np.exp(matrix).sum(1, keepdims=True))
    columns = np.broadcast_to(np.arange(matrix.shape[1]), matrix.shape)
    if prune and matrix.shape[1] > 2 * _LABELS_KEPT:
        columns = np.argpartition(matrix, -_LABELS_KEPT, axis=1)[:, -_LABELS_KEPT:]
    return columns, np.take_along_axis(matrix, columns, 1) - total
