"""What a recogniser turns into what, over substrings, after Brill and Moore."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from rapidfuzz.distance import Levenshtein

from pgm_post.candidates.spelling.glyphs import Glyphs, straight
from pgm_post.candidates.spelling.notation import assurance
from pgm_post.candidates.spelling.search_tables import AFRESH, INSIDE, SILENT, Options
from pgm_post.candidates.spelling.signs import CAPITALISED, SMALL, signs
from pgm_post.candidates.trie import code_points
from pgm_post.stored import stored

Pair = tuple[str, str]  # what was printed, and what was read

_BREAKS = code_points("-¬‐⸗\u00ad")
_NEWLINE, _SPACE, _HYPHEN = map(ord, "\n -")
_ANY_LETTER, _ANY_MARK = "\1", "\2"  # stand for the characters that no confusion names
_SPREAD = 0.1  # how much of a character's share of all misreadings any letter may account for
_UNSEEN = {_ANY_LETTER: 1e-8, _ANY_MARK: 3e-7}
_OWN_LETTER, _ACCENT_LOST, _ACCENT_GAINED = 2e-5, 1e-2, 1e-4
_STRAY_HYPHEN, _HYPHEN_LOST = -6.0, -7.5
_FAINTEST, _RAREST_VARIANT, _USUAL = 2e-6, 1e-8, 2e-3
_FRESH = 1.5
# Few engines have the ligatures of old print. They read these in their place, each this often.
_LIGATURES = {"æ": "se ce cc ze <e a3", "œ": "ce cc", "Æ": ".E ^E /E JE iE .F .^"}
_LIGATURE_LOST = 0.01
# Within a printed line, a space seldom follows a word's hyphen, but for "pine- and fir-trees".
_LOOSE_HYPHEN, _LONGEST_LINE = re.compile(r"(?<=[^\W\d_]{2})- (?=[A-Z]|[^\W\d_]{5})"), 150
_LONE_LETTER = re.compile(r"(?<![\w\0])\w(?=\n)")  # No word is broken after one.
_UNPROMPTED_CAPITAL = re.compile(r"[\w,;]\n[A-ZÀ-Þ]")
# What the outline of print looks too near to judge: a comma where a sentence may end with the line,
# and quotation marks that are not closed.
_SUSPECT_MARKS = (
    re.compile(r",(?=\n(?:\W?[A-Z]|$))"),
    re.compile(r"(?<!\S)‘(?![^‘]{1,150}[’'](?!\w))"),
    re.compile(r"(?<!\S)“(?![^“]{1,300}[”\"])"),
)
_TRUST = 0.97  # in the probabilities of a recogniser that gives them


class Rules(NamedTuple):
    """A channel for one alphabet, as `Options`. The rows of `keys[n]` start at `first[n]`.

    `often` is the share of positions where a row could apply, and `variant` the chance that a
    writer meant it.
    """

    keys: np.ndarray
    first: np.ndarray
    length: np.ndarray
    writes: np.ndarray
    score: np.ndarray
    often: np.ndarray
    variant: np.ndarray
    bit: np.ndarray


@stored("substring channel")
@dataclass(frozen=True, eq=False)
class Channel:
    """`printed[n]` is read as `read[n]` with the probability `chance[n]`. Either may be empty.

    `often[n]` is the share of positions where `printed[n]` starts. `doubt` and `rivalry` weigh the
    features of `doubts` and `rivalries`, by which the recogniser's own scores count. `variants`
    has the chance that such a pair is no error, but a rare word, a dialect or an old spelling.
    """

    printed: tuple[str, ...] = ()
    read: tuple[str, ...] = ()
    chance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    often: np.ndarray = field(default_factory=lambda: np.zeros(0))
    doubt: np.ndarray = field(default_factory=lambda: np.zeros(13))
    rivalry: np.ndarray = field(default_factory=lambda: np.zeros(20))
    variants: Mapping[Pair, float] = field(default_factory=dict)

    @cached_property
    def chances(self) -> dict[Pair, float]:
        pairs = zip(self.printed, self.read, strict=True)
        return dict(zip(pairs, self.chance.tolist(), strict=True))

    def learned(self, counts: Mapping[Pair, float], seen: Counter[str], trust: float) -> Self:
        """After `counts` confusions in text with the substrings `seen`.

        What it knew counts for `trust` sightings of a letter, scaled to the new rate of errors.
        """
        often = dict(zip(self.printed, self.often.tolist(), strict=True))
        expected = sum(chance * seen[printed] for (printed, _), chance in self.chances.items())
        scale = min((sum(counts.values()) + 5) / (expected + 5), 3)
        chances = {}
        for pair in sorted({*self.chances, *counts}):
            printed, old = pair[0], scale * self.chances.get(pair, 0)
            chance = (counts.get(pair, 0) + trust * old) / (seen[printed] + trust)
            # Substrings are many, so a confusion that was not seen may still come.
            chances[pair] = min(max(chance, old / 4), 0.7)
            often.setdefault(printed, (seen[printed] + 1) / (seen[""] + 1))
        kept = [pair for pair, chance in chances.items() if chance > _FAINTEST]
        return replace(
            self,
            printed=tuple(printed for printed, _ in kept),
            read=tuple(read for _, read in kept),
            chance=np.array([chances[pair] for pair in kept], np.float32),
            often=np.array([often[printed] for printed, _ in kept], np.float32),
        )

    def options(self, glyphs: Glyphs, letters: str) -> tuple[Options, Rules]:
        """All that each position may be, and the rules that are its first rows."""
        rules, size = _rules(self, letters), len(glyphs)
        codes = np.append(glyphs.codes, [_NEWLINE] * 2).astype(np.int64)
        for curly, plain in zip(b"\x18\x19\x1c\x1d", b"''\"\"", strict=True):
            codes[codes == 0x2000 + curly] = plain
        one = codes[:size]
        two = one << 21 | codes[1:-1]
        keys = np.stack([0 * one, 0 * one, one, two, two << 21 | codes[2:]], 1)
        kind = signs(one)[one.clip(max=0xFFFF), 0]
        stranger = ~np.isin(one, rules.keys) & (one > _SPACE)
        keys[stranger, 2] = np.where(np.isin(kind[stranger], (SMALL, CAPITALISED)), 1, 2)
        keys[one == 0, 2:] = -1
        found = np.searchsorted(rules.keys, keys).clip(max=len(rules.keys) - 1)
        lists = np.stack([rules.first[found], rules.first[found + 1]], 2)
        lists[rules.keys[found] != keys] = 0

        at, length, writes, score, edit = _own_options(glyphs, self.rival_odds(glyphs))
        first = len(rules.score) + np.searchsorted(at, np.arange(size + 1))
        lists[:, 1, 0], lists[:, 1, 1] = first[:-1], first[1:]
        signs(writes.ravel() & (SILENT - 1))
        shift = np.where(glyphs.fixed, -np.inf, doubts(glyphs) @ self.doubt)
        if letters:
            shift[glyphs.codes > 0] -= assurance(glyphs.text.replace("\0", ""))
        options = Options(
            np.append(rules.length, length),
            np.vstack([rules.writes, writes]),
            np.append(rules.score, score),
            np.append(np.ones(len(rules.score), bool), edit),
            lists,
            shift,
            rules.bit,
        )
        return options, rules

    def rival_odds(self, glyphs: Glyphs) -> np.ndarray:
        """The log odds of each of the recogniser's other choices against its first."""
        if glyphs.exact:
            own = glyphs.scores[glyphs.rival_at]
            return np.log(_TRUST * (glyphs.rival_scores + 1e-9) / (own + 1e-9))
        return (self.rivalries(glyphs) @ self.rivalry).clip(max=1)

    def rivalries(self, glyphs: Glyphs) -> np.ndarray:
        at, score = glyphs.rival_at, glyphs.rival_scores
        pairs, pair = np.unique(
            glyphs.rivals.astype(np.int64) << 21 | glyphs.codes[at], return_inverse=True
        )
        texts = (straight(chr(code >> 21) + chr(code & (SILENT - 1))) for code in pairs.tolist())
        chance = np.array(
            [self.chances.get((t[0].strip("\0"), t[1].strip("\0")), 0) for t in texts]
        )
        rank = np.arange(len(at)) - np.searchsorted(at, at)
        own = score, score**2, score < 1e-3, np.log1p(rank), np.log(chance[pair] + 1e-5) / 4
        gap = np.log(1.03 - (score / (glyphs.scores[at] + 1e-6)).clip(max=1))
        return np.column_stack([np.ones(len(at)), *own, gap, doubts(glyphs)[at]])


def doubts(glyphs: Glyphs) -> np.ndarray:
    """What the recogniser's scores say of each position. All is 0 for text without any."""
    known, doubt = ~np.isnan(glyphs.confidence), np.nan_to_num(1 - glyphs.confidence)
    listed = len(glyphs.rivals) > 0.2 * len(glyphs)
    features = np.zeros((len(glyphs), 13))
    if known.any():
        word = known, doubt, known * np.log(doubt + 0.02) / 2
        features[:, 0 if listed else 7 :][:, :3] = np.column_stack(word)
        read = np.flatnonzero(glyphs.codes)
        for column, marks in enumerate(_SUSPECT_MARKS, 10):
            found = [mark.start() for mark in marks.finditer(glyphs.text.replace("\0", ""))]
            features[read[found], column] = 1
    if listed:
        second = np.zeros(len(glyphs))
        np.maximum.at(second, glyphs.rival_at, glyphs.rival_scores)
        own = np.ones(len(glyphs)), np.log(1.02 - glyphs.scores) / 2, second, second == 0
        features[:, 3:7] = np.column_stack(own)
        if glyphs.exact:  # Other scores taught the weights. These say outright how sure they are.
            features[:, 4:7] = -1, 0.3, 0
    return features


def confusions(printed: str, read: str) -> Iterator[tuple[Pair, int]]:
    """Each run of edits that turns one text into the other, and its place in `read`.

    A run of equal lengths counts letter by letter. One that is too long says nothing of glyphs.
    """
    runs: list[list[int]] = []
    for edit in Levenshtein.opcodes(printed, read):
        if edit.tag == "equal":
            continue
        if runs and runs[-1][1] == edit.src_start and runs[-1][3] == edit.dest_start:
            runs[-1][1], runs[-1][3] = edit.src_end, edit.dest_end
        else:
            runs.append([edit.src_start, edit.src_end, edit.dest_start, edit.dest_end])
    for first, last, start, end in runs:
        true, seen = printed[first:last], read[start:end]
        if len(true) == len(seen) <= 3:
            yield from ((pair, at) for at, pair in enumerate(zip(true, seen, strict=True), start))
        elif len(true) <= 2 and len(seen) <= 3 - (not true) and (seen or len(true) == 1):
            yield (true, seen), start


def substrings(text: str) -> Counter[str]:
    """How often each character and pair stands in a text, and as "" how many positions it has."""
    return Counter({"": len(text)}) + Counter(text) + Counter(map(str.__add__, text, text[1:]))


def tally(pairs: Iterable[tuple[str, str]]) -> tuple[Counter[Pair], Counter[str]]:
    """The confusions and the printed substrings in pairs of a truth and what was read."""
    counts, seen = Counter[Pair](), Counter[str]()
    for pair in pairs:
        printed, read = (" ".join(straight(text).replace("\0", "").split()) for text in pair)
        counts.update(pair for pair, _ in confusions(printed, read))
        seen += substrings(printed)
    return counts, seen


def _base(letter: str) -> str:
    return unicodedata.normalize("NFD", letter)[0]


@lru_cache(maxsize=4)
def _rules(channel: Channel, letters: str) -> Rules:
    """The confusions, and fainter ones by which any of `letters` may be read as anything."""
    often = defaultdict(lambda: 0.005, zip(channel.printed, channel.often.tolist(), strict=True))
    table: dict[str, dict[str, float]] = defaultdict(dict)
    for (printed, read), chance in channel.chances.items():
        if printed[:1].isalnum() or not printed[1:].isalnum():  # An edit belongs to one word.
            table[read][printed] = chance
    for ligature, readings in _LIGATURES.items():
        for read in readings.split() if letters else ():
            table[read].setdefault(ligature, _LIGATURE_LOST)
    accented = [letter for letter in map(chr, range(0xC0, 0x100)) if _base(letter) != letter]
    for read in dict.fromkeys([*table, *letters, *accented, *_UNSEEN]):
        row = table[read]
        if len(read) > 1 or read == " ":
            continue
        floor = _UNSEEN.get(read, 1e-8 if read.isalpha() else 3e-7)
        floor += _SPREAD * sum(chance * often[printed] for printed, chance in row.items())
        floor = max(floor, _OWN_LETTER * (read in letters))
        for letter in letters:
            chance = max(row.get(letter, 0), row.get(_base(letter), 0), floor)
            if read and _base(letter) == _base(read):
                chance = max(chance, _ACCENT_GAINED if letter == _base(letter) else _ACCENT_LOST)
            row[letter] = chance
        if read:
            row[""] = max(row.get("", 0), floor)
        row.pop(read, None)
    keys = {sum(ord(c) << 21 * n for n, c in enumerate(read[::-1])): read for read in table}
    rows, first = [], [0]
    for read in map(keys.__getitem__, sorted(keys)):
        for printed, chance in sorted(table[read].items(), key=lambda item: -item[1]):
            codes = [*map(ord, printed), 0, 0, 0][:3]
            alike = printed.lower() != read.lower() and _base(printed or " ") == _base(read or "?")
            variant = channel.variants.get((printed.lower(), read.lower()), _RAREST_VARIANT)
            # Variants were counted in transcriptions, which keep a few of the usual misreadings.
            variant /= 1 + (channel.chances.get((printed, read), 0) / _USUAL) ** 4
            variant = max(variant, _ACCENT_GAINED / 3 * (alike and len(printed + read) == 2))
            rows.append((len(read), *codes, chance, often[printed], variant))
            if printed == "'":
                rows.append((len(read), codes[0] | INSIDE, 0, 0, chance, 1e-9, variant))
        first.append(len(rows))
    columns = np.array(rows)
    whole = columns[:, :4].astype(np.int64)
    sign, letter = signs(whole[:, 1:] & (SILENT - 1))[whole[:, 1] & 0xFFFF, :2].T.astype(np.int64)
    bit = np.where(np.isin(sign, (SMALL, CAPITALISED)), 1 << (letter & 63), 1)
    bit[(whole[:, 1] == 0) | (whole[:, 1] >= SILENT)] = -1
    scores = np.log(columns[:, 4]), columns[:, 5], columns[:, 6]
    return Rules(
        np.array(sorted(keys)), np.array(first), whole[:, 0], whole[:, 1:].copy(), *scores, bit
    )


def _own_options(glyphs: Glyphs, odds: np.ndarray) -> list[np.ndarray]:
    """As read, as listed, and as a word that is broken over two lines. Sorted by position."""
    codes, parts = glyphs.codes.astype(np.int64), []
    after = np.append(codes[1:], 0)

    def add(at: np.ndarray, length: int, score: Any, edit: bool, *writes: Any) -> None:
        columns = np.broadcast_arrays(at, length, *[*writes, 0, 0][:3], score, edit)
        parts.append(np.array(columns, float))

    add(np.arange(len(codes)), 1, 0, False, codes)
    add(glyphs.rival_at, 1, odds, True, glyphs.rivals)
    at = np.flatnonzero(np.isin(codes, code_points("'’")))
    add(at, 1, 0, False, codes[at] | INSIDE)
    listed = np.isin(glyphs.rivals, code_points("'’"))
    add(glyphs.rival_at[listed], 1, odds[listed], True, glyphs.rivals[listed] | INSIDE)
    # Where lines were run together, a broken word keeps its hyphen, and often a space after it.
    hyphens, spaces = np.isin(codes, _BREAKS), np.flatnonzero((codes == _SPACE) & ~glyphs.fixed)
    small = signs(codes)[codes.clip(max=0xFFFF), 0] == SMALL
    inner = hyphens[1:-2] & small[:-3] & (codes[2:-1] == _SPACE) & small[3:]
    run_on = np.log((inner.sum() + 0.01) / (len(spaces) + 10))
    for gap, score in ((_NEWLINE, 0), (_SPACE, run_on)):
        at = np.flatnonzero(hyphens[:-2] & (after[:-2] == gap))
        add(at, 2, score, False, codes[at] | SILENT, gap | SILENT)
    at = np.flatnonzero(hyphens & (after > _SPACE))
    add(at, 1, _STRAY_HYPHEN, False, codes[at] | SILENT)
    if inner.any():
        add(spaces, 1, run_on + 0.5, True, _HYPHEN | SILENT, _SPACE | SILENT)
    if len(codes) < _LONGEST_LINE * (codes == _NEWLINE).sum():
        loose = [mark.end() - 1 for mark in _LOOSE_HYPHEN.finditer(glyphs.text)]
        add(np.intersect1d(loose, spaces), 1, 0, True, 0)
    at = np.flatnonzero((codes == _NEWLINE) & ~glyphs.fixed)
    at = np.setdiff1d(at, [end.end() for end in _LONE_LETTER.finditer(glyphs.text)])
    add(at, 1, _HYPHEN_LOST, True, _HYPHEN | SILENT, _NEWLINE | SILENT)
    at = np.flatnonzero(codes[:-1] == _NEWLINE)
    afresh = (len(_UNPROMPTED_CAPITAL.findall(glyphs.text)) + 0.2) / (len(at) + 4)
    add(at, 1, _FRESH * np.log(afresh), False, _NEWLINE | AFRESH)
    table = np.hstack(parts)
    table = table[:, np.argsort(table[0], kind="stable")]
    whole = table[:5].astype(np.int64)
    return [whole[0], whole[1], whole[2:].T, table[5], table[6] > 0]
