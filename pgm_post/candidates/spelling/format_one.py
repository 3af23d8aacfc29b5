"""Spellers of format version 1, which held two networks. docs/models.md says what is kept."""

import warnings
import zlib
from string import ascii_lowercase
from typing import Any

import numpy as np

from pgm_post.candidates.spelling.default import defaults
from pgm_post.candidates.spelling.orthography import Orthography
from pgm_post.stored import CLASSES

_AS_RELEASED = 3512876869  # the checksum of the output layer of a channel that was never calibrated


def _speller(channel: Any, judge: Any, language: Any, caution: float) -> Any:
    if zlib.crc32(channel["network"]["output"].tobytes()) != _AS_RELEASED:
        warnings.warn(
            "the model's speller was calibrated by an earlier release, in a form that is no longer "
            "used; run `adapt` or `calibrate` on it again",
            stacklevel=2,
        )
    cases = language["cases"].astype(np.int32)
    marks = (cases.sum(1, keepdims=True) * [0.85, 0.05, 0.1]).round().astype(np.int32)
    known = language["spelling"], language["cased"], np.hstack([cases, marks]), language["unknown"]
    letters = language["spelling"].alphabet
    alphabet = "".join(c for c in letters if c in ascii_lowercase + language["letters"])
    orthography = Orthography(defaults().forms, *known, alphabet)
    return CLASSES["speller"](defaults().channel, orthography, caution)


CLASSES.update(dict.fromkeys(("channel", "judge", "network", "language"), dict))
CLASSES["spell"] = _speller  # type: ignore[assignment]
