"""Read the US English trigram model that ships with pocketsphinx, whose own ARPA export crashes.

The file is a bit-packed trie, last word first, with logarithms to the base 1.0001.
"""

import math
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

_FILE = "pocketsphinx/model/en-us/en-us.lm.bin"
_MAGIC = b"Trie Language Model\x03"
_BINS = 1 << 16
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("next", "<u4")])


@dataclass(frozen=True)
class Grams:
    """N-grams of one order: word numbers [n, order], oldest first, and natural logs."""

    words: np.ndarray
    log_probabilities: np.ndarray


def read_trigrams() -> tuple[list[str], list[Grams]]:
    """The words, and the n-grams of orders 1 to 3."""
    data = Path(str(distribution("pocketsphinx").locate_file(_FILE))).read_bytes()
    if not data.startswith(_MAGIC):
        raise SystemExit(f"{_FILE} is not a trigram trie")
    singles, pairs, triples = np.frombuffer(data, "<u4", 3, len(_MAGIC)).tolist()
    at = len(_MAGIC) + 16
    nats = math.log(1.0001)
    bins = np.frombuffer(data, "<f4", 3 * _BINS, at).reshape(3, _BINS) * nats
    at += bins.size * 4
    unigrams = np.frombuffer(data, _UNIGRAM, singles + 1, at)
    at += unigrams.nbytes
    word_bits = singles.bit_length()
    (before, _backoff, pair, first), at = _unpack(
        data, at, pairs, (word_bits, 16, 16, triples.bit_length())
    )
    (oldest, triple), at = _unpack(data, at, triples, (word_bits, 16))

    last = np.repeat(np.arange(singles), np.diff(unigrams["next"].astype(int)))
    n = len(last)  # the header's counts are a little too high
    bigrams = np.stack([before[:n], last], axis=1)
    endings = np.repeat(bigrams, np.diff(first[: n + 1]), axis=0)
    m = len(endings)
    return data[at + 4 :].decode().split("\0")[:singles], [
        Grams(np.arange(singles)[:, None], unigrams["probability"][:-1] * nats),
        Grams(bigrams, bins[0, pair[:n]]),
        Grams(np.column_stack([oldest[:m], endings]), bins[2, triple[:m]]),
    ]


def _unpack(
    data: bytes, at: int, count: int, widths: tuple[int, ...]
) -> tuple[list[np.ndarray], int]:
    """The fields of `count` records and a sentinel, and where the next section starts."""
    size = ((count + 1) * sum(widths) + 7) // 8 + 8
    overlapping = np.ndarray(size - 7, "<i8", data, at, strides=(1,))
    bit = np.arange(count + 1) * sum(widths)
    fields = []
    for width in widths:
        fields.append((overlapping[bit // 8] >> (bit % 8)) & ((1 << width) - 1))
        bit = bit + width
    return fields, at + size
