"""What a change must overcome beyond the judge, which knows little of symbols and codes."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from pgm_post.candidates.spelling.glyphs import Glyphs
from pgm_post.candidates.spelling.lexicon import WORD, Lexicon
from pgm_post.candidates.spelling.spelling_search import Stretch
from pgm_post.graph.vocabulary import folded

_POOR_SCAN = 0.02  # the share of plainly misread words
_PRIOR_ERRORS, _PRIOR_WORDS = 0.3, 30
_PLAIN_ODDS = math.log(10)
_SURE = 0.8
# In nats. Text with no scores may never have been through a recogniser.
_UNSCORED, _FOR_DIGIT, _FOR_NUMBER, _FOR_SYMBOL, _FOR_CODE = 1, 1, 3, 10, 50

_PLAIN = re.compile(rf"""['"‘“(]?({WORD.pattern})[.,;:!?'"’”)]*\s?""")
_CODE = re.compile(
    r"://|www\.|\w@\w+\.\w|\w[_=\\]\w|:\\|/\w+/\w|\w\(\)|__|\*\*|<\w+>|`.+`|^--\w",
)
_SYMBOL = re.compile(r"""[^\w\s.,;:!?'"‘’“”()–—-]|[_¼½¾²³]|^[–—-](?= )""")
_DIGIT_OR_ACCENT = re.compile(r"\d|[^\W\x00-\x7f]")
_LONE_MARKS = re.compile(r"(?<!\S)[^\w\s|]+(?!\S)")
_NUMBER = re.compile(r"\b\d\d+\b")
_GARBLED = re.compile(r"(?<=[a-z])[#@|$%^~{}\[\]](?=[a-z])")
_PRONOUN = re.compile(r"\|\s[a-z]")


def handicaps(
    stretches: Sequence[Stretch], odds: np.ndarray, glyphs: Glyphs, lexicon: Lexicon
) -> np.ndarray:
    """Nats against each spelling of each stretch. What was read has none.

    `odds` has the log odds of all of a stretch's spellings against the one that was read.
    """
    texts = [stretch.spellings[0].text for stretch in stretches]
    unscored = not glyphs.has_choices and bool(np.isnan(glyphs.confidence).all())
    clean, page = _cleanness(texts, odds, lexicon), "".join(texts)
    # Recognisers read "I" as a bar even on clean pages, and are sure of it.
    pronouns = not (unscored and clean) and len(_PRONOUN.findall(page)) > 0.6 * page.count("|")
    result = []
    for stretch, own, after in zip(stretches, texts, [*texts[1:], ""], strict=True):
        codes = {word for word in own.split() if _CODE.search(word)}
        guarded = own.replace("|", "") if pronouns and _PRONOUN.search(own + after) else own
        guarded = _GARBLED.sub("", guarded)
        doubted = (glyphs.confidence[stretch.start : stretch.end] < _SURE).any()
        result.append(0.0)
        result += [
            clean
            + _UNSCORED * unscored
            + _FOR_CODE * (not codes <= set(other.text.split()))
            + _FOR_SYMBOL * (clean + (not doubted)) * _loses(_SYMBOL, guarded, other.text)
            + (_FOR_DIGIT + clean) * _loses(_DIGIT_OR_ACCENT, own, other.text)
            + _FOR_NUMBER * (not doubted) * _loses(_NUMBER, own, other.text)
            + clean * _loses(_LONE_MARKS, own, other.text)
            for other in stretch.spellings[1:]
        ]
    return np.array(result)


def _loses(signs: re.Pattern[str], before: str, after: str) -> bool:
    had = signs.findall(before)
    return bool(had and Counter(had) - Counter(signs.findall(after)))


def _cleanness(texts: Sequence[str], odds: np.ndarray, lexicon: Lexicon) -> float:
    """Where few words are plainly misread, an odd one is more likely the writer's own.

    The odds of a change fall in step with the share of plain errors, below that of a poor scan.
    """
    matches = map(_PLAIN.fullmatch, compress(texts, odds > _PLAIN_ODDS))
    words = {folded(match[1]) for match in matches if match and len(match[1]) > 2}
    plain = sum(map(lexicon.is_strange, words))
    share = (plain + _PRIOR_ERRORS) / (len(texts) + _PRIOR_WORDS)
    return max(math.log(_POOR_SCAN / share), 0)
