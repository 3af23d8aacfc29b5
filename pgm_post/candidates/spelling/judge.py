"""The probability of each spelling of a stretch, from its features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from rapidfuzz.distance import Levenshtein

from pgm_post.candidates.spelling.features import FEATURES, NATS
from pgm_post.candidates.spelling.glyphs import Glyphs, straight
from pgm_post.candidates.spelling.network import Network
from pgm_post.candidates.spelling.spelling_search import Stretch
from pgm_post.stored import stored


@dataclass(frozen=True)
class Verdicts:
    """Training data: the spellings' `features`, which are `right`, and each stretch's `sizes`."""

    features: np.ndarray
    right: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(
        cls, stretches: Sequence[Stretch], features: np.ndarray, glyphs: Glyphs, truth: str
    ) -> Self:
        """Right are the spellings with the fewest wrong words, then the fewest wrong characters."""
        pieces = list(map(str.__add__, *glyphs.align(truth)))
        doubtful = [stretch for stretch in stretches if len(stretch.spellings) > 1]
        right = []
        for stretch in doubtful:
            wanted = "".join(pieces[stretch.start : stretch.end]).replace("\0", "")
            texts = [straight(spelling.text).replace("\n", " ") for spelling in stretch.spellings]
            errors = [
                (
                    Levenshtein.distance(text.split(), wanted.split()),
                    Levenshtein.distance(text, wanted),
                )
                for text in texts
            ]
            fewest = min(errors)
            right += [count == fewest for count in errors]
        sizes = np.array([len(stretch.spellings) for stretch in doubtful], np.int64)
        return cls(features.astype(np.float16), np.array(right, bool), sizes)


@stored("judge")
@dataclass(frozen=True, eq=False)
class Judge:
    """No feature names a letter or a word, so what it learns serves any language."""

    network: Network

    @classmethod
    def untrained(cls) -> Self:
        return cls(Network.random(FEATURES, 48, 1))

    def logits(self, features: np.ndarray) -> np.ndarray:
        return self.network(features)[:, 0]

    def trained(self, pages: Sequence[Verdicts], epochs: int, rate: float) -> Self:
        features = np.concatenate([page.features for page in pages])
        right = np.concatenate([page.right for page in pages])
        sizes = np.concatenate([page.sizes for page in pages])
        first = np.cumsum(sizes) - sizes

        def choices(run: Callable[..., Any], stretches: np.ndarray) -> list[tuple[Any, np.ndarray]]:
            ranks = np.arange(sizes[stretches].max())
            present = ranks < sizes[stretches, None]
            rows = first[stretches, None] + ranks * present
            logits = run(features[rows].astype(np.float32))[..., 0]
            logits = logits + logits.new_tensor(NATS * features[rows, 0])  # the graph's share
            logits[~present] = -np.inf
            return [(logits, right[rows] & present)]

        return type(self)(self.network.trained(choices, len(sizes), epochs, rate))
