"""An open vocabulary: the words of the data, and classes for all others."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from pgm_post.graph.vocabulary import (
    ANY_UNKNOWN,
    NUMBERS,
    SHAPES,
    Vocabulary,
    classes,
    folded,
    shape,
)

RARE = 3  # words seen at most this often show what unknown words are like
_WORDS_PER_SUFFIX = 12
# How many texts share a class, where that is plain from the shape.
_MEMBERS = dict(zip(NUMBERS, (10, 100, 1e3, 3e3, 1e5, 1e4, 1e5), strict=True))
_MEMBERS |= {"mark": 30, "letter": 50}


def open_vocabulary(seen: Counter[str], listed: Counter[str], fold: bool) -> Vocabulary:
    """`seen` counts the tokens of the text as written, and `listed` the words of lists."""
    key = folded if fold else str
    uses: Counter[str] = Counter()
    for text, count in (seen + listed).items():
        uses[key(text)] += count
    # Common words first: their n-grams then lie close together, which makes for smaller files.
    known = sorted(uses, key=lambda text: (-uses[text], text))
    rare = [text for text, count in seen.items() if count <= RARE]
    if fold:
        rare = list({*rare, *map(str.lower, rare)})
    suffixes = Counter(name for text in rare for name in classes(text))
    names = {name for name, count in suffixes.items() if count >= _WORDS_PER_SUFFIX}
    names |= {f"<{form} >" for form in SHAPES}
    return Vocabulary((*known, *sorted(names)), True, fold, len(names))


def masked_states(
    vocabulary: Vocabulary, tokens: Sequence[str], states: np.ndarray, listed: Collection[str]
) -> np.ndarray:
    """`states` as they would be had each token been held out: unknown if it stands alone."""
    masked = states.copy()
    for place in np.flatnonzero(np.bincount(states)[states] == 1).tolist():
        if vocabulary.states[states[place]] not in listed:
            masked[place] = vocabulary.class_of(tokens[place])
    return masked


def class_shapes(vocabulary: Vocabulary) -> list[str]:
    return [name[1:].partition(" ")[0] for name in vocabulary.states[vocabulary.known :]]


def kinds(vocabulary: Vocabulary) -> np.ndarray:
    """For each state and the boundary: 0 word, 1 number, 2 mark, 3 unknown class, 4 boundary."""
    kind = dict.fromkeys(NUMBERS, 1) | {"mark": 2}
    texts = vocabulary.states[: vocabulary.known]
    known = [0 if text.isalpha() else kind.get(shape(text), 0) for text in texts]
    return np.array([*known, *[3] * vocabulary.classes, 4])


def default_probabilities(vocabulary: Vocabulary) -> np.ndarray:
    """What to expect of classes and the boundary where no text shows it; 0 for known states."""
    by_shape = {"mark": 0.03, "letter": 0.003} | dict.fromkeys(NUMBERS, 0.002)
    unknown = [by_shape.get(form, 0.001) for form in class_shapes(vocabulary)]
    return np.array([*[0.0] * vocabulary.known, *unknown, 0.05])


def member_shares(vocabulary: Vocabulary, unigram: np.ndarray, unknown: float | None) -> np.ndarray:
    """log P(one text | its state), given log P(state): 0 but for the classes.

    `unknown` is the probability of any one unknown word. The default is about that of the next word
    down the list, by Zipf's law.
    """
    shares = np.zeros(len(vocabulary) + 1, np.float32)
    if vocabulary.states[-1] == ANY_UNKNOWN and not unknown:
        return shares  # As in KenLM, each unknown word has the whole probability of <unk>.
    unknown = unknown or 0.1 / (vocabulary.known + 100) ** 1.4
    for state, form in enumerate(class_shapes(vocabulary), vocabulary.known):
        flat = np.log(unknown) - unigram[state]
        shares[state] = max(flat, -np.log(_MEMBERS[form])) if form in _MEMBERS else flat
    return shares
