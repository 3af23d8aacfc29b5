"""Calibration on CTC lattices: what each label means, then how far to trust the frames."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from pgm_post.evidence.frame_scores import BLANK, FrameScores, Heard
from pgm_post.evidence.logit import fit_logit
from pgm_post.evidence.scores import SMALL_ALPHABET
from pgm_post.lattice import Lattice

if TYPE_CHECKING:
    from pgm_post.decoding.decoder import Decoder

_RIVALS, _ROUNDS = 20, 2


def with_frame_scores(
    decoder: "Decoder", labelled: Sequence[Lattice], weigh: bool = True
) -> "Decoder":
    """Without `weigh`, the balance between the frames and the graph stays as it is."""
    lattices = [one for one in labelled if one.kin == labelled[0].kin]
    if others := [one for one in labelled if one.kin != labelled[0].kin]:
        cause = f"its alphabet is not the first one's; {len(others)} such lattices were left out"
        warnings.warn(others[0].placed(cause), stacklevel=4)
    read, alphabet = decoder.frame_reader(lattices[0]), decoder.parts.alphabet
    heard = Heard.of([one.frames for one in lattices if one.frames], read)
    truths = ["".join(read(sign) or "" for sign in one.truth or "") for one in lattices]
    few = alphabet and len(alphabet) <= SMALL_ALPHABET and not decoder.separator
    scores = FrameScores.fit(heard, truths, alphabet.states if alphabet and few else ())
    scores = replace(scores, weight=decoder.frame_scores.weight, bonus=decoder.frame_scores.bonus)
    for _ in range(_ROUNDS * weigh):
        trial = decoder.having(frame_scores=scores)
        scores = _weighed(scores, trial, lattices, truths)
    return decoder.having(frame_scores=scores)


def _weighed(
    scores: FrameScores, decoder: "Decoder", lattices: Sequence[Lattice], truths: Sequence[str]
) -> FrameScores:
    """The `weight` and `bonus` under which the rival nearest to each truth is likeliest."""
    read = decoder.frame_reader(lattices[0])
    heard = scores.applied(Heard.of([one.frames for one in lattices if one.frames], read))
    rows, group, right = [], [], []
    for item, readings in enumerate(decoder.decode(lattices, _RIVALS, False)):
        texts = ["".join(read(sign) or "" for sign in reading.text) for reading in readings]
        if len(texts) > 1:
            shares = np.log([reading.probability + 1e-300 for reading in readings])
            rows.append(np.c_[shares, _evidence(heard, item, texts), list(map(len, texts))])
            errors = [Levenshtein.distance(text, truths[item]) for text in texts]
            group += [item] * len(texts)
            right += [rank == np.argmin(errors) for rank in range(len(texts))]
    if not rows:
        return scores
    share, evidence, length = np.vstack(rows).T
    spelt = np.isfinite(evidence)  # Word pieces spell no single characters.
    features = np.c_[np.where(spelt, evidence, 0) * spelt.all(), length]
    start, lowest = np.zeros(2), np.array([0.2 - scores.weight, -np.inf])
    weight, bonus = fit_logit(features, np.array(group), np.array(right), start, share, lowest, 10)
    return replace(scores, weight=scores.weight + float(weight), bonus=scores.bonus + float(bonus))


def _evidence(heard: Heard, item: int, texts: Sequence[str]) -> np.ndarray:
    """log P(text | the frames of one line), for each of `texts`."""
    number = {sign: at for at, sign in enumerate(sorted({*"".join(texts)}), 1)}
    column = np.array([number.get(text or "", len(number) + 1) for text in heard.texts])
    column[BLANK], mine = 0, heard.item == item
    table = torch.zeros(int(mine.sum()), len(number) + 2, dtype=torch.float64)
    table.scatter_add_(
        1, torch.from_numpy(column[heard.code[mine]]), torch.from_numpy(heard.score[mine]).exp()
    )
    wanted = torch.tensor([number[sign] for text in texts for sign in text], dtype=torch.int64)
    frames = table.log()[:, None].expand(-1, len(texts), -1)
    sizes = torch.full((len(texts),), len(table)), torch.tensor(list(map(len, texts)))
    return -torch.nn.functional.ctc_loss(frames, wanted, *sizes, reduction="none").numpy()
