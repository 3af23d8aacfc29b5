"""CTC lines under a graph over a small closed alphabet, as one batch of tensors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from pgm_post.decoding.batch import Batch
from pgm_post.decoding.search import log_share, ranked
from pgm_post.decoding.text_machine import text_machine
from pgm_post.engine.ctc import Ctc, Machine
from pgm_post.evidence.frame_scores import BLANK, Heard
from pgm_post.evidence.scores import SMALL_ALPHABET
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Reading, Readings

_BEAM = 32  # prefixes, and at least four for each reading
_LONGEST = 512  # frames; the search takes time with the square of the length
_CELLS_ON_CPU = 1 << 23
# On the CPU, arcs are quicker unless a rule keeps many states alive at once.
_STATES_ON_CPU, _STATES_ON_DEVICE = (16, 1 << 12), (1, 1 << 14)


@dataclass
class FrameSearch:
    """`scores` are as `Ctc` takes them. It gives no tokens."""

    batch: Batch
    items: Sequence[int]
    machine: Machine
    scores: np.ndarray

    @cached_property
    def ctc(self) -> Ctc:
        return Ctc(self.machine, self.scores)

    @property
    def log_totals(self) -> np.ndarray:
        return self.ctc.log_partition.numpy(force=True).astype(float)

    def readings(self, top: int, tokens: bool) -> list[Readings]:
        wide = max(_BEAM, 4 * top)
        # A narrow beam settles most lines. A device would lose more by a second round of calls.
        best = self.ctc.best(top, 2 * top + 1 if self.machine.final.is_cpu else wide)
        if best.bound.is_cpu and (unsure := best.bound > best.scores[:, -1]).any():
            best.states[unsure], best.scores[unsure] = self.ctc.of_items(unsure).best(top, wide)
        shares = log_share(best.scores, self.ctc.log_partition[:, None])
        signs = np.array([*self._alphabet.states, ""], object)[best.states.numpy(force=True)]
        rows = zip(signs.tolist(), np.exp(shares).tolist(), (shares > -np.inf).sum(1), strict=True)
        return [
            ranked(list(map(Reading, map("".join, texts[:found]), own)))
            for texts, own, found in rows
        ]

    def log_probabilities(self, texts: Sequence[str]) -> np.ndarray:
        spelt = [self._alphabet.index(self._alphabet.pieces(text, "")) for text in texts]
        symbols = np.full((len(texts), max(map(len, spelt))), -1)
        for row, own in zip(symbols, spelt, strict=True):
            row[: len(own)] = own
        shares = log_share(self.ctc.log_weights(symbols), self.ctc.log_partition)
        return np.where([(own >= 0).all() for own in spelt], shares, -np.inf)

    def shares(self, text: str) -> dict[str, float]:
        for search in self.batch.decoder.by_arcs(self.batch):
            return search.shares(text)
        return {"evidence": -np.inf}

    @property
    def _alphabet(self) -> Vocabulary:
        return self.batch.parts.alphabet or self.batch.parts.vocabulary


class FrameSearches:
    """One model's executor. It keeps the machine, unless a table may change."""

    def __init__(self) -> None:
        self._machines: dict[torch.device, Machine | None] = {}

    def __call__(self, batch: Batch) -> Iterable[FrameSearch]:
        parts, device = batch.parts, batch.decoder.device
        on_cpu = device.type == "cpu"
        if batch.form != "frames" or batch.makes_words or (on_cpu and not parts.structure.rules):
            return ()
        if len(parts.vocabulary) > SMALL_ALPHABET:
            return ()
        least, most = _STATES_ON_CPU if on_cpu else _STATES_ON_DEVICE
        is_live = any(getattr(factor.table, "live", False) for factor in parts.factors)
        if device not in self._machines or (is_live and self._machines[device]):
            self._machines[device] = text_machine(parts, device, most)
        machine = self._machines[device]
        return _searches(batch, machine) if machine and len(machine.final) >= least else ()


def _searches(batch: Batch, machine: Machine) -> Iterator[FrameSearch]:
    """For the lines without context in which each label in play is a symbol of its own."""
    decoder, alphabet, learned = batch.decoder, batch.parts.alphabet, batch.decoder.frame_scores
    assert alphabet is not None
    lines = [lattice.frames for lattice in batch.lattices if lattice.frames]
    heard = Heard.of(lines, decoder.frame_reader(batch.lattices[0]))
    calibrated = learned.applied(heard)
    frame, code, score = calibrated.entries(lines[0].prune, heard.silent())
    symbols = alphabet.index([text or "" for text in calibrated.texts])
    symbols[BLANK] = len(alphabet)
    item, symbol = heard.item[frame], symbols[code]

    # A run of frames with only the blank in play is one frame.
    alone = np.bincount(frame, code != BLANK, heard.lengths.sum()) == 0
    is_new = ~(alone & np.roll(alone, 1) & (np.diff(heard.item, prepend=-1) == 0))
    lengths = np.bincount(heard.item[is_new], minlength=len(lines))
    time = is_new.cumsum()[frame] - (lengths.cumsum() - lengths)[item]

    taken = lengths <= _LONGEST
    taken[list(batch.problems)] = taken[item[symbol < 0]] = False
    for weights in batch.context.values():
        taken &= ~weights.any(1)
    # Two labels for one symbol would spell it twice, with no blank between.
    used = np.unique(
        (item * (len(alphabet) + 1) + symbol)[symbol >= 0] * len(symbols) + code[symbol >= 0]
    )
    used //= len(symbols)
    taken[used[1:][np.diff(used) == 0] // (len(alphabet) + 1)] = False

    machine = machine._replace(weight=machine.weight + learned.bonus)
    rows = np.bincount(item, minlength=len(lines)) + lengths.max()
    cells = rows * (len(machine.final) + 8 * _BEAM) + lengths.max() * len(alphabet)
    room = decoder.structure.memory // 16
    room = min(room, _CELLS_ON_CPU) if machine.final.is_cpu else room
    items = np.flatnonzero(taken)[np.argsort(lengths[taken], kind="stable")]
    for own in np.split(items, np.flatnonzero(np.diff(cells[items].cumsum() // room)) + 1):
        if not len(own):
            continue
        place = np.full(len(lines), -1)
        place[own], times = np.arange(len(own)), np.arange(lengths[own].max() + 2)[:, None]
        chosen = place[item] >= 0
        cell = time[chosen], place[item[chosen]], symbol[chosen]
        scores = np.full((len(times), len(own), len(alphabet) + 1), -np.inf)
        scores[..., -1][(times == 0) | (times > lengths[own])] = scores[cell] = 0
        np.add.at(scores, cell, score[chosen] * learned.weight)
        yield FrameSearch(batch, own.tolist(), machine, scores)
