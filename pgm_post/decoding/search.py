"""The questions that can be put to some items of a batch, whichever executor answers them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from torch import Tensor

from pgm_post.lattice import Reading, Readings

NO_FIT = "no reading fits"


class Search(Protocol):
    """`items` are numbered as in the batch. Each answer, like `texts`, has an entry for each."""

    @property
    def items(self) -> Sequence[int]: ...

    @property
    def log_totals(self) -> np.ndarray:
        """The log of the sum over each item's readings."""

    def readings(self, top: int, tokens: bool) -> list[Readings]: ...

    def log_probabilities(self, texts: Sequence[str]) -> np.ndarray: ...

    def shares(self, text: str) -> dict[str, float]:
        """What the evidence and each factor give the best path that spells the one item's text."""


def ranked(found: list[Reading]) -> Readings:
    """Best first, each text once: states of several characters can spell one twice."""
    if len(found) > 1:
        by_text: dict[str, Reading] = {}
        for reading in found:
            if twin := by_text.get(reading.text):
                reading = replace(twin, probability=min(1, twin.probability + reading.probability))
            by_text[reading.text] = reading
        found = sorted(by_text.values(), key=lambda reading: -reading.probability)
    return Readings(found, None if found else NO_FIT)


def log_share(part: Tensor | np.ndarray, whole: Tensor | np.ndarray) -> np.ndarray:
    """part - whole, which rounding must not lift above 0, nor an impossible item turn into NaN."""
    part, whole = (x if isinstance(x, np.ndarray) else x.numpy(force=True) for x in (part, whole))
    share = np.subtract(part, whole, np.full(part.shape, -math.inf), where=part > -math.inf)
    return np.minimum(share, 0)
