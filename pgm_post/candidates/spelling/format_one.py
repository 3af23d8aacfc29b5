"""Spellers of format version 1, which held two networks. docs/models.md says what is kept."""

import zlib
from collections import Counter
from string import ascii_lowercase
from typing import Any

import numpy as np

from pgm_post.candidates.spelling.channel import Channel
from pgm_post.candidates.spelling.default import defaults
from pgm_post.candidates.spelling.orthography import Orthography
from pgm_post.stored import CLASSES

_AS_RELEASED = 3512876869  # the checksum of the output layer of a channel that was never calibrated
_SIGNS = ["", *map(chr, range(32, 127)), "—"]
_WIDTH, _RANKS = len(_SIGNS) + 8, 6  # of the network's characters, and of a position's choices
_NEIGHBOURS = [_SIGNS.index(sign) for sign in " etaoinsrh"]
_SIGHTINGS, _RARE, _MARKED, _SUREST = 1e6, 3e-4, 0.02, 30


def _speller(channel: Any, judge: Any, language: Any, caution: float) -> Any:
    network, known_to_all = channel["network"], defaults().channel
    is_calibrated = zlib.crc32(network["output"].tobytes()) != _AS_RELEASED
    channel = _with_confusions_of(network, known_to_all) if is_calibrated else known_to_all
    cases = language["cases"].astype(np.int32)
    marks = (cases.sum(1, keepdims=True) * [0.85, 0.05, 0.1]).round().astype(np.int32)
    known = language["spelling"], language["cased"], np.hstack([cases, marks]), language["unknown"]
    letters = language["spelling"].alphabet
    alphabet = "".join(c for c in letters if c in ascii_lowercase + language["letters"])
    orthography = Orthography(defaults().forms, *known, alphabet)
    return CLASSES["speller"](channel, orthography, caution)


def _with_confusions_of(network: dict[str, np.ndarray], channel: Channel) -> Channel:
    """Ask the network what each character really is, and what it misses, amid common letters."""
    from scipy.special import softmax

    around = np.meshgrid(_NEIGHBOURS, range(1, len(_SIGNS)), _NEIGHBOURS, indexing="ij")
    signs = np.stack(around, -1).swapaxes(0, 1).reshape(len(_SIGNS) - 1, -1, 3)
    features = np.zeros((*signs.shape[:2], len(network["hidden"])), np.float32)
    np.put_along_axis(features, signs + _WIDTH * np.arange(3), 1, -1)
    features[..., -13], features[..., -2] = 1, 0.8  # a constant, and the share of small letters
    hidden, output, direct = (
        network[name].astype(np.float32) for name in ("hidden", "output", "direct")
    )
    logits = (features @ hidden).clip(min=0) @ output + features @ direct
    really, missing = logits[..., _RANKS:][..., : len(_SIGNS)], logits[..., _RANKS + _WIDTH :]
    really[range(len(really)), :, range(1, len(_SIGNS))] += logits[..., 0]
    really, missing = (softmax(each, -1).mean(1) for each in (really, missing))

    seen: Any = Counter(dict(zip(channel.printed, _SIGHTINGS * channel.often, strict=True)))
    seen |= Counter(dict.fromkeys(_SIGNS, _SIGHTINGS * _RARE) | {"": _SIGHTINGS})
    counts = {pair: chance * seen[pair[0]] for pair, chance in channel.chances.items()}
    weights = np.array([seen[sign] for sign in _SIGNS[1:]])
    found = {(sign, ""): n for sign, n in zip(_SIGNS[1:], weights @ missing[:, 1:], strict=True)}
    for row, column in np.argwhere(really > _MARKED).tolist():
        if column != row + 1:
            odds = min(really[row, column] / really[row, row + 1], _SUREST)
            found[_SIGNS[column], _SIGNS[row + 1]] = weights[row] * odds
    for pair, count in found.items():
        counts[pair] = max(counts.get(pair, 0), min(count, seen[pair[0]] / 2))
    return channel.learned(counts, seen, 1)


CLASSES.update(dict.fromkeys(("channel", "judge", "network", "language"), dict))
CLASSES["spell"] = _speller  # type: ignore[assignment]
