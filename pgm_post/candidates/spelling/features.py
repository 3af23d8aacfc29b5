"""What speaks for and against each spelling of a stretch, as numbers for the judge."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from pgm_post.candidates.source import Host
from pgm_post.candidates.spelling.glyphs import Glyphs, straight
from pgm_post.candidates.spelling.language import Language, outline, starts_sentence
from pgm_post.candidates.spelling.lexicon import WORD, Lexicon
from pgm_post.candidates.spelling.printed import context_gains
from pgm_post.candidates.spelling.spelling_search import Stretch
from pgm_post.graph.vocabulary import folded

_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_NOT_DIGITS = re.compile(r"\D+")
_OPENS = re.compile(r"(?<!\S)['\"]|[(\[{]")
_CLOSES = re.compile(r"['\"](?!\w)|[)\]}]")
_PARTNER = dict(zip("([{)]}'\"", ")]}([{'\"", strict=True))
_RARE = -10.0
_REACH = 25  # stretches within which a bracket or a quote looks for its partner
NATS = 5  # in one unit of a language model's feature
FEATURES = 2 * 17 + 6 + 9


def describe(
    stretches: Sequence[Stretch], glyphs: Glyphs, language: Language, host: Host
) -> np.ndarray:
    """A row for each spelling of each stretch that has several. Column 0 is `context_gains`."""
    page = _Page(stretches, language, Lexicon.of(host.vocabulary))
    doubtful = [n for n, stretch in enumerate(stretches) if len(stretch.spellings) > 1]
    if not doubtful:
        return np.zeros((0, FEATURES), np.float32)
    sizes = [len(stretches[n].spellings) for n in doubtful]
    scores = np.column_stack([context_gains(stretches, host) / NATS, page.scores(doubtful)])
    own = np.repeat(scores[np.cumsum(sizes) - sizes], sizes, 0)
    gains = (scores - own).clip(-8, 8)
    own[:, [0, 2, 3]] = 0  # these include the neighbours, so only differences mean anything
    edits = [
        _edits(stretches[n].spellings[0].text, spelling.text)
        for n in doubtful
        for spelling in stretches[n].spellings
    ]
    settings = np.repeat(page.settings(doubtful, glyphs), sizes, 0)
    return np.hstack([gains, own.clip(-8, 8) / 2, edits, settings]).astype(np.float32)


class _Page:
    """The search's best guess at the page is the context of every stretch."""

    def __init__(self, stretches: Sequence[Stretch], language: Language, lexicon: Lexicon) -> None:
        self.stretches, self.language, self.lexicon = stretches, language, lexicon
        self.best = [straight(lexicon.unbroken(stretch.best)) for stretch in stretches]
        self.read = [
            WORD.findall(folded(lexicon.unbroken(stretch.spellings[0].text)))
            for stretch in stretches
        ]
        self.counts = Counter(word for words in self.read for word in words)

    def scores(self, doubtful: Sequence[int]) -> np.ndarray:
        texts: list[str] = []
        evidence, forms, counted, words, owners = [], [], [], [], []
        for n in doubtful:
            before = "".join(self.best[max(n - 3, 0) : n])
            after = "".join(self.best[n + 1 : n + 3]) or " "
            outer = outline(before)[-5:], outline(after)[:4]
            for spelling in self.stretches[n].spellings:
                text = straight(self.lexicon.unbroken(spelling.text))
                found = [folded(word) for word in WORD.findall(text)]
                owners += [len(texts)] * len(found)
                words += found
                evidence.append(spelling.evidence)
                texts.append(before[-3:] + text + after[:2])
                forms.append(outline(text).join(outer))
                counted.append(self._counted(n, before[-4:], text))
        spelled = np.bincount(owners, self.language.word_scores(words, self.lexicon), len(texts))
        models = self.language.text.score(texts), self.language.forms.score(forms)
        return np.column_stack(
            [np.divide(evidence, 3), *np.divide([*models, spelled], NATS), counted]
        )

    def _counted(self, n: int, before: str, text: str) -> list[float]:
        """The case's score, then counts of several kinds of word and of character."""
        case = repeated = 0.0
        words = unknown = names = rare = letters = 0
        for match in WORD.finditer(text):
            word, key = match[0], folded(match[0])
            frequency = self.lexicon.frequency(key)
            initial = starts_sentence(before + text, len(before) + match.start())
            case += self.language.case_score(word, initial)
            words += 1
            letters += len(word)
            if frequency < _RARE:
                rare += 1
                repeated += math.log1p(min(self.counts[key] - self.read[n].count(key), 4))
            if frequency == -math.inf:
                unknown += 1
                names += word[0].isupper()
        plain = letters + 1 == len(text)
        digits = 0 if plain else sum(map(str.isdigit, text))
        lone = 0 if plain else self._lone_marks(n, text)
        exotic = 0 if text.isascii() else sum(not (c.isascii() or c.isalpha()) for c in text)
        sizes = letters / 4, digits / 2, (len(text) - letters - digits) / 2, len(text.split())
        return [case / 3, words, unknown, names, rare, repeated, *sizes, lone, exotic]

    def _lone_marks(self, n: int, text: str) -> int:
        lone = 0
        for mark in _OPENS.finditer(text):
            rest = text[mark.end() :] + "".join(self.best[n + 1 : n + _REACH])
            lone += _PARTNER[mark[0]] not in _CLOSES.findall(rest)
        for mark in _CLOSES.finditer(text):
            rest = "".join(self.best[max(n - _REACH, 0) : n]) + text[: mark.start()]
            lone += _PARTNER[mark[0]] not in _OPENS.findall(rest)
        return lone

    def settings(self, doubtful: Sequence[int], glyphs: Glyphs) -> np.ndarray:
        """What kind of input this is, and how well the stretch and the page seem to be read."""
        known = ~np.isnan(glyphs.confidence)
        doubt = np.where(known, 1 - glyphs.confidence, 0)
        # A new word is just a new word. One that the search would change is a sign of damage.
        suspects = sum(
            any(word not in self.lexicon for word in words)
            and all(word in self.lexicon for word in WORD.findall(folded(best)))
            for words, best in zip(self.read, self.best, strict=True)
        )
        damage = (suspects + 0.3) / (len(self.stretches) + 20)
        page = [1, glyphs.has_choices, known.any(), 4 * doubt.mean(), math.log(damage) / 2 + 2]
        page.append(math.log(self.language.unknown) / 2 + 2)
        rows = []
        for n in doubtful:
            start, end = self.stretches[n].start, self.stretches[n].end
            first = n == 0 or self.stretches[n - 1].spellings[0].text.endswith("\n")
            last = not self.stretches[n].spellings[0].text.endswith(" ")
            rows.append([*page, 2 * doubt[start:end].max(), first, last])
        return np.array(rows)


def _edits(own: str, text: str) -> list[float]:
    """Whether anything changes; how much; and whether letters, their case or digits do."""
    if own == text:
        return [0] * 6
    old, new = _NOT_ALPHANUMERIC.sub("", own), _NOT_ALPHANUMERIC.sub("", text)
    respelled = old.lower() != new.lower()
    renumbered = _NOT_DIGITS.sub("", old) != _NOT_DIGITS.sub("", new)
    distance = Levenshtein.distance(own, text) / 2
    return [
        1,
        distance,
        respelled,
        old != new and not respelled,
        renumbered,
        respelled and old[:1].isupper(),
    ]
