"""Word shapes, after Hull: what can be seen of a word without cutting it into letters."""

from collections import defaultdict
from collections.abc import Callable, Iterable

# Left to right: | a short bar, ^ one that ascends, _ one that descends, ! and ; dotted bars,
# o a hole, and a space where a letter has no upright stroke. Diagonals are not seen at all.
_FEATURES = {
    "a": "o|", "b": "^o|", "c": "|", "d": "|o^", "e": "|o", "f": "^", "g": "|o_",
    "h": "^|", "i": "!", "j": ";", "k": "^", "l": "^", "m": "|||", "n": "||",
    "o": "|o|", "p": "_o|", "q": "|o_", "r": "|", "s": " ", "t": "|", "u": "||",
    "v": "", "w": "", "x": "", "y": "", "z": " ", "'": "", "-": "", ".": "",
}  # fmt: skip
_TRANSLATION = str.maketrans(_FEATURES)


def with_holes(word: str) -> str:
    """Hull's second feature set, of the word in lower case."""
    return word.lower().translate(_TRANSLATION)


def without_holes(word: str) -> str:
    """His first: bars, dots and spaces."""
    return with_holes(word).replace("o", "")


def outline(word: str) -> str:
    """Bars and dots only, which is about what handwriting preserves."""
    return without_holes(word).replace(" ", "")


def neighbourhoods(lexicon: Iterable[str], shape: Callable[[str], str]) -> dict[str, list[str]]:
    """The words of each shape, in the lexicon's order."""
    words = defaultdict(list)
    for word in lexicon:
        words[shape(word)].append(word)
    return dict(words)
