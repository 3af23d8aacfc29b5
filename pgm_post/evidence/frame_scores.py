"""The frames of CTC lattices as evidence: each label in a model's terms, calibrated and pruned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np
import torch

from pgm_post.lattice import Frames
from pgm_post.stored import stored

BLANK = 0
BEAM, MOST_LABELS = 10.0, 12  # nats under a frame's best, and labels of a frame
_TOO_SMALL_TO_PRUNE = 400  # scores in a line
_SILENT = 0.9  # a line is empty if every frame is at least this sure of nothing
_LABELS_LEARNED, _MOST_TARGETS = 150, 400
_UNRELATED, _ROUNDS = -9.0, 60
_RIDGE, _RIDGE_OF_STRANGERS, _UNSEEN = 0.5, 0.1, 10

# What a label spells under a model: "" for nothing, and None if it cannot stand there.
Reader = Callable[[str], str | None]


@dataclass(frozen=True)
class Heard:
    """Lines end to end. `code` and `score` are [frame, entry]; a code numbers a label of `texts`.

    Code 0 is the blank, and two codes may spell the same. `names` are the recogniser's own labels,
    and `texts` what they spell under the model.
    """

    lengths: np.ndarray
    code: np.ndarray
    score: np.ndarray
    names: Sequence[str]
    texts: Sequence[str | None]

    @classmethod
    def of(cls, lines: Sequence[Frames], read: Reader) -> Self:
        """The lines share an alphabet."""
        width = max(line.label.shape[1] for line in lines)
        lengths = np.array([len(line.label) for line in lines])
        label = np.full((lengths.sum(), width), lines[0].blank)
        score = np.full(label.shape, -np.inf)
        for line, end in zip(lines, lengths.cumsum(), strict=True):
            own = slice(end - len(line.label), end), slice(line.label.shape[1])
            label[own], score[own] = line.label, line.score
        used = np.flatnonzero(np.bincount(label.ravel()))
        names = ["", *(lines[0].alphabet[column] for column in used.tolist())]
        texts = ["", *map(cache(read), names[1:])]
        code = np.zeros(len(lines[0].alphabet), np.int64)
        code[used] = [at * (text != "") for at, text in enumerate(texts[1:], 1)]
        return cls(lengths, code[label], score, names, texts)

    @property
    def item(self) -> np.ndarray:
        """Of each frame."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def silent(self) -> np.ndarray:
        """For each line."""
        nothing = np.array([not name.strip() for name in self.names])[self.code]
        unsure = (np.exp(self.score) * nothing).sum(1) < _SILENT
        return np.bincount(self.item, unsure, len(self.lengths)) == 0

    def entries(self, prune: bool, silent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frame, code and score of the labels in play, by frame. Every frame has a blank."""
        blank, blanks = np.full(len(self.code), -np.inf), np.nonzero(self.code == BLANK)
        np.logaddexp.at(blank, blanks[0], self.score[blanks])
        usable = np.array([bool(text) for text in self.texts])[self.code]
        code = np.c_[np.zeros(len(blank), np.int64), self.code]
        score = np.c_[blank, np.where(usable, self.score, -np.inf)]
        # Where no listed label can stand, nothing does, at less than the least that is listed.
        lost = np.flatnonzero(score.max(1) == -np.inf)
        score[lost, 0] = np.where(self.score[lost] > -np.inf, self.score[lost], 0).min(1)
        if prune:
            score[silent[self.item], 1:] = -np.inf
            least = score.max(1) - BEAM
            if score.shape[1] > MOST_LABELS:
                least = np.maximum(least, np.partition(score, -MOST_LABELS)[:, -MOST_LABELS])
            large = (self.lengths * self.code.shape[1] > _TOO_SMALL_TO_PRUNE)[self.item]
            score[large[:, None] & (score < least[:, None])] = -np.inf
        frame, entry = np.nonzero(score > -np.inf)
        return frame, code[frame, entry], score[frame, entry]


@stored("frames")
@dataclass(frozen=True, eq=False)
class FrameScores:
    """P(target | frame) ∝ exp(offsets[target]) Σ P(label)^sharpness exp(meanings[label, target]).

    The first target is the blank. All labels that are not among `labels` share the last row, and
    those that are no target also stay what they are, with the last offset. Then every log score is
    multiplied by `weight`, and each character that is read gains `bonus`.
    """

    labels: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    meanings: np.ndarray = field(default_factory=lambda: np.zeros((1, 0), np.float32))
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(1, np.float32))
    sharpness: float = 1.0
    weight: float = 1.0
    bonus: float = 0.0

    @classmethod
    def fit(cls, heard: Heard, truths: Sequence[str], states: Sequence[str]) -> Self:
        """Under the CTC loss. `truths` are in the model's terms, as are its `states`, if few."""
        mass = np.bincount(heard.code.ravel(), np.exp(heard.score).ravel(), len(heard.names))
        heavy = np.argsort(-mass)[:_LABELS_LEARNED].tolist()
        targets = ("", *sorted({*states, *"".join(truths)}))
        pieces = sum(mass[code] for code in heavy if len(heard.texts[code] or "") > 1)
        if len(targets) > _MOST_TARGETS or pieces > 0.01 * mass[1:].sum():
            return cls()
        own = [code for code, text in enumerate(heard.texts) if text in targets]
        meant = {heard.names[code]: heard.texts[code] for code in (*own, *heavy)}
        meant |= {target: target for target in targets if target not in meant}
        start = np.full((len(meant) + 1, len(targets)), _UNRELATED, np.float32)
        start[:-1][np.array(list(meant.values()), object)[:, None] == np.array(targets, object)] = 0
        blank = cls(tuple(meant), targets, start)
        shifts = [
            torch.zeros(shape, requires_grad=True) for shape in (start.shape, len(targets) + 1, ())
        ]
        wanted = torch.tensor(
            [targets.index(sign) for truth in truths for sign in truth], dtype=torch.int64
        )
        sizes = torch.from_numpy(heard.lengths), torch.tensor(list(map(len, truths)))
        optimiser = torch.optim.LBFGS(shifts, max_iter=_ROUNDS, line_search_fn="strong_wolfe")

        def mixed() -> torch.Tensor:
            tables = torch.from_numpy(start) + shifts[0], shifts[1], shifts[2].exp()
            return blank._mixed(heard, *tables)[0]

        def ctc_loss(logits: torch.Tensor) -> torch.Tensor:
            lines = logits.log_softmax(1).split(sizes[0].tolist())
            padded = torch.nn.utils.rnn.pad_sequence(list(lines))
            return torch.nn.functional.ctc_loss(
                padded, wanted, *sizes, reduction="sum", zero_infinity=True
            )

        # A label that cannot stand under the model starts as what the truth has in its frames.
        with torch.inference_mode(False), torch.enable_grad():
            logits = mixed()
            aligned = logits.softmax(1) - torch.autograd.grad(ctc_loss(logits), logits)[0]
        counts = (blank._by_label(heard, torch.ones(()))[0].T @ aligned.detach()[:, :-1]).numpy()
        strange = start.max(1) < 0
        shares = counts.clip(min=0) / (counts.sum(1, keepdims=True) + _UNSEEN)
        start[strange] = np.log(shares**2 + np.exp(_UNRELATED))[strange]
        ridge = torch.from_numpy(np.where(strange, _RIDGE_OF_STRANGERS, _RIDGE))[:, None]

        def loss() -> torch.Tensor:
            optimiser.zero_grad()
            total = ctc_loss(mixed()) + (ridge * shifts[0].square()).sum()
            total = total + shifts[1].square().sum() + 10 * shifts[2] ** 2
            total.backward()
            return total

        with torch.inference_mode(False), torch.enable_grad():
            optimiser.step(loss)
        moved, offsets, sharpness = (shift.detach().numpy() for shift in shifts)
        return replace(
            blank, meanings=start + moved, offsets=offsets, sharpness=float(np.exp(sharpness))
        )

    def applied(self, heard: Heard) -> Heard:
        """Before `weight` and `bonus`."""
        if not self.targets:
            return heard
        tables = (torch.as_tensor(table) for table in (self.meanings, self.offsets, self.sharpness))
        mixed, others = self._mixed(heard, *tables)
        score = (torch.cat([mixed[:, :-1], others], 1) - mixed.logsumexp(1, True)).numpy()
        new = np.append(BLANK, len(heard.texts) + np.arange(len(self.targets) - 1))
        code = np.c_[np.broadcast_to(new, (len(score), len(new))), heard.code]
        names, texts = [*heard.names, *self.targets[1:]], [*heard.texts, *self.targets[1:]]
        return Heard(heard.lengths, code, score.astype(float), names, texts)

    def _mixed(
        self, heard: Heard, meanings: torch.Tensor, offsets: torch.Tensor, sharpness: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Log scores [frame, target], with all others in one more column; and of those by entry."""
        heavy, power = self._by_label(heard, sharpness)
        targets = set(self.targets)
        stays = np.array([text is not None and text not in targets for text in heard.texts])
        others = power * torch.from_numpy(stays[heard.code])
        mixed = torch.cat([heavy @ meanings.exp(), others.sum(1, keepdim=True)], 1)
        return (mixed + 1e-30).log() + offsets, others.detach().log() + offsets[-1].detach()

    def _by_label(self, heard: Heard, sharpness: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """P(label)^sharpness, as [frame, row of `meanings`] and as [frame, entry]."""
        number = {label: row for row, label in enumerate(self.labels)}
        row = np.array([number.get(name, len(number)) for name in heard.names])[heard.code]
        power = (sharpness * torch.from_numpy(heard.score.clip(min=-40)).float()).exp()
        heavy = power.new_zeros(len(row), len(number) + 1)
        return heavy.scatter_add(1, torch.from_numpy(row), power), power
