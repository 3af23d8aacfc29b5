"""The printed words of a spelling, as the graph sees them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pgm_post.candidates.source import Host
from pgm_post.candidates.spelling.lexicon import WORD, Lexicon
from pgm_post.candidates.spelling.spelling_search import Stretch
from pgm_post.graph.vocabulary import folded

# A word runs to a space, or to a hyphen between words. A hyphen at a line's end carries it over.
_PRINTED = re.compile(r"(?>-\0*\n|[^ \n])*?(?:[ \n](?:\0+\Z)?|[^\W\d]\0*[-—/](?=\0*[^\W\d])|\Z)")
_NEIGHBOURS = 2


def printed_words(steps: str) -> Iterator[tuple[int, int, str]]:
    """The start, end and text of each word in a spelling's steps, with the space after it."""
    for word in _PRINTED.finditer(steps):
        if word[0]:
            yield word.start() // 2, word.end() // 2, word[0].replace("\0", "")


def states_of(printed: Sequence[str], host: Host) -> tuple[np.ndarray, np.ndarray]:
    """Each word's state, and the score that the graph would give it with no words around it."""
    vocabulary, lexicon = host.vocabulary, Lexicon.of(host.vocabulary)
    main = {text: _main_word(text, lexicon) for text in set(printed)}
    states = vocabulary.index(map(main.__getitem__, printed))
    # The factor over the word alone carries the exponent of the n-grams.
    exponent = next((f.weight for f in host.factors if f.scope == ((host.node, 0),)), 0)
    alone = exponent * vocabulary.log_frequencies[states] if exponent else np.zeros(len(states))
    return states, alone


def context_gains(stretches: Sequence[Stretch], host: Host) -> np.ndarray:
    """About what the graph will add to each doubtful spelling, between the search's best guesses.

    The judge is trained with this added, so that the two do not count the same evidence twice.
    """
    guesses = [[text for *_, text in printed_words(stretch.best)] for stretch in stretches]
    words: list[str] = []
    lags: list[int] = []
    owners, count = [], 0
    for n, stretch in enumerate(stretches):
        if len(stretch.spellings) == 1:
            continue
        before = [word for guess in guesses[max(n - _NEIGHBOURS, 0) : n] for word in guess]
        after = [word for guess in guesses[n + 1 : n + 1 + _NEIGHBOURS] for word in guess]
        for spelling in stretch.spellings:
            run = [*before, *(text for *_, text in printed_words(spelling.text)), *after]
            words += run
            lags += range(len(run))
            owners += [count] * len(run)
            count += 1
    states, alone = states_of(words, host)
    gains, earlier, boundary = -alone, np.array(lags), len(host.vocabulary)
    for factor in host.factors:
        if all(node == host.node for node, _ in factor.scope):
            cells = [
                np.where(earlier >= lag, np.roll(states, lag), boundary) for _, lag in factor.scope
            ]
            gains += factor.lookup(cells).clip(min=-30)
    return np.bincount(np.array(owners, np.int64), gains, count)


def _main_word(printed: str, lexicon: Lexicon) -> str:
    """The word that stands for a printed one in the graph: "(Ng's)," is "Ng"."""
    if any(map(str.isdigit, printed)):
        return printed.strip()
    word = max(WORD.findall(lexicon.unbroken(printed)), key=len, default=printed.strip())
    return (
        word
        if folded(word) in lexicon.frequencies
        else max(re.split("['’]", word), key=len) or word
    )
