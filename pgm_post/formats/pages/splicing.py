"""What the page formats share: making words of a file's text, and splicing corrections back."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, groupby

from rapidfuzz.distance import Levenshtein

from pgm_post.errors import Error
from pgm_post.formats.pages.choices import Group, aligned, score
from pgm_post.formats.pages.page import Corrections, Line, Page, Word
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import composed
from pgm_post.formats.text.literals import Text, with_text
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part

Key = tuple[int, int]  # a word's line, and its index there
Writer = Callable[[str, float], Iterable[Edit]]  # given the new text and its probability

_SOFT_HYPHEN = "\xad"


def unwritten(text: str, probability: float) -> list[Edit]:
    return []


@dataclass(slots=True)
class Span:
    """Text that a file keeps in one place: a word as a rule, but also part of one, or a line."""

    text: str
    write: Writer = unwritten
    confidence: float | None = None
    groups: list[Group] = field(default_factory=list)
    alternatives: list[tuple[str, float | None]] = field(default_factory=list)
    id: str | None = None
    fixed: bool = False
    language: str | None = None


class Sheet:
    """A page under construction, which remembers how to change each word in the source."""

    def __init__(self, part: Part, kind: str = "probability") -> None:
        self.source, self.encoding, self.name, self.kind = part.text, part.encoding, part.name, kind
        self._repeated = part.repeated
        self._streams: dict[Hashable, int] = {None: 0}
        self._stream = 0
        # Writers of what depends on all the changes together.
        self.finishers: list[Callable[[Mapping[Key, str]], list[Edit]]] = []
        self._lines: list[Line] = []
        self._block, self._line_ended = 0, True
        self._spellings: dict[Key, str] = {}  # as in the file, before accents were composed
        self._followers: list[tuple[list[Key], str, Writer]] = []

    def end_line(self) -> None:
        self._line_ended = True

    def end_block(self) -> None:
        self._line_ended = True
        self._block = self._lines[-1].block + 1 if self._lines else 0

    def enter(self, stream: Hashable) -> None:
        """What follows belongs to the stream of this name. The body's is None."""
        if (number := self._streams.setdefault(stream, len(self._streams))) != self._stream:
            self.end_block()
            self._stream = number

    def add(self, *spans: Span) -> list[Key]:
        """Add the words of spans that follow each other with no space between them."""
        span = _joined(spans, self.kind)
        keys = self._add(span)
        self.follow(keys, span.text, span.write)
        return keys

    def add_running(self, pieces: Sequence[Span]) -> list[Key]:
        """Add text that the file keeps in pieces, with its spaces. A word may lie in several."""
        keys: list[Key] = []
        bits = [replace(p, text=bit) for p in pieces for bit in re.findall(r"\S+|\s+", p.text)]
        for is_space, run in groupby(bits, lambda bit: bit.text.isspace()):
            keys += [] if is_space else self._add(_joined(list(run), self.kind))
        text = "".join(piece.text for piece in pieces)
        self.follow(keys, text, spread([(piece.text, piece.write) for piece in pieces]))
        return keys

    def _add(self, span: Span) -> list[Key]:
        spellings = span.text.split(maxsplit=limits.WORDS)
        if len(self._spellings) + len(spellings) > limits.WORDS:
            raise Error(f"{self.name}: has more words than the limit of {limits.WORDS:,}")
        if not spellings:
            return []
        if self._line_ended:
            self._lines.append(Line([], self._block, self._stream))
            self._line_ended = False
        words = self._lines[-1].words
        keys = [(len(self._lines) - 1, len(words) + i) for i in range(len(spellings))]
        words += _words(span, spellings, self.kind)
        self._spellings.update(zip(keys, spellings, strict=True))
        return keys

    def add_lines(self, span: Span) -> list[Key]:
        """Add the words of plain text, in which an empty line ends a paragraph."""
        keys = []
        for line in span.text.splitlines():
            if line.strip():
                self.end_line()
                keys += self._add(replace(span, text=line))
            else:
                self.end_block()
        self.follow(keys, span.text, span.write)
        return keys

    def follow(self, keys: list[Key], text: str, write: Writer) -> None:
        """Keep `text`, which repeats these words, in step with them."""
        self._followers.append((keys, text, write))

    def page(self, format: str) -> Page:
        return Page(self._lines, format, self.kind, self.name, self._write)

    def word(self, key: Key) -> Word:
        return self._lines[key[0]].words[key[1]]

    def spelling(self, keys: list[Key], changed: Mapping[Key, str]) -> str:
        return " ".join(filter(None, (changed.get(key, self._spellings[key]) for key in keys)))

    def _write(self, corrections: Corrections) -> bytes:
        changed = {}
        for key, (text, _) in corrections.items():
            word = self.word(key)
            if text != word.text and not word.fixed:
                soft = self._spellings[key].endswith(_SOFT_HYPHEN) and text.endswith("-")
                changed[key] = text[:-1] + _SOFT_HYPHEN if soft else text
        edits = [edit for finish in self.finishers for edit in finish(changed)]
        for keys, text, write in self._followers:
            if touched := [corrections[key][1] for key in keys if key in changed]:
                pairs = [(self._spellings[key], changed.get(key)) for key in keys]
                if (new := _replace_words(text, pairs)) != text:
                    edits += write(new, min(max(min(touched), 0.0), 1.0))
        parts, done = [], self._repeated
        for start, end, replacement in sorted(edits, key=lambda edit: edit[:2]):
            parts += [self.source[done:start], replacement]
            done = end
        return self._encoded([*parts, self.source[done:]])

    def _encoded(self, parts: list[str]) -> bytes:
        """Every second part is a correction, which a legacy encoding may be unable to spell."""
        if self.source.lstrip().startswith("<") and not self.encoding.startswith(("utf", "gb")):
            parts[1::2] = [new.encode("ascii", "xmlcharrefreplace").decode() for new in parts[1::2]]
        try:
            return "".join(parts).encode(self.encoding)
        except UnicodeEncodeError as error:
            sign = error.object[error.start]
            warnings.warn(
                f"{self.name}: {self.encoding} has no {sign!r}; ? stands for it", stacklevel=2
            )
            return "".join(parts).encode(self.encoding, "replace")


def respell(pieces: Sequence[str], text: str) -> list[str]:
    """Share `text` out among the pieces of its old spelling, changing as few as can be."""
    owners = [index for index, piece in enumerate(pieces) for _ in piece] or [0]
    result = [""] * len(pieces)
    for run in Levenshtein.opcodes("".join(pieces), text):
        # An insertion joins the piece before it, unless it begins a word.
        inside = run.tag == "insert" and text[run.dest_start - 1 : run.dest_start].strip()
        for offset, character in enumerate(text[run.dest_start : run.dest_end]):
            old = run.src_start + (offset if run.tag != "insert" else -bool(inside))
            result[owners[min(max(old, 0), len(owners) - 1)]] += character
    return result


def spread(pieces: Sequence[tuple[str, Writer]]) -> Writer:
    """A writer for text that the file keeps in several pieces."""

    def write(text: str, probability: float) -> Iterable[Edit]:
        news = respell([old for old, _ in pieces], text)
        for (old, write_piece), new in zip(pieces, news, strict=True):
            if new != old:
                yield from write_piece(new, probability)

    return write


def _replace_words(text: str, pairs: list[tuple[str, str | None]]) -> str:
    """Replace old words with new ones where `text` has them, whatever its spaces."""
    offsets = [index for index, character in enumerate(text) if not character.isspace()]
    dense, olds = "".join(text.split()), "".join(old for old, _ in pairs)
    blocks = Levenshtein.opcodes(olds, dense).as_matching_blocks()
    ends = accumulate(len(old) for old, _ in pairs)
    for (old, new), end in reversed(list(zip(pairs, ends, strict=True))):
        if new is None:
            continue
        for block in blocks:
            if block.a <= end - len(old) and end <= block.a + block.size:
                shift = block.b - block.a
                before = text[: offsets[end - len(old) + shift]]
                after = text[offsets[end - 1 + shift] + 1 :]
                if not new and after.startswith(" ") and not before[-1:].strip():
                    after = after[1:]
                elif not new and not after[:1].strip():
                    before = before.removesuffix(" ")
                text = before + new + after
                break
    return text


def _full_score(confidence: float | None, kind: str) -> float:
    percent = 100.0 if confidence is None else confidence
    return percent if kind == "confidence" else percent / 100


def _joined(spans: Sequence[Span], kind: str) -> Span:
    if len(spans) == 1:
        return spans[0]
    texts = [span.text for span in spans]
    groups = []
    if any(span.groups for span in spans):
        for span in spans:
            sure = _full_score(span.confidence, kind)
            groups += span.groups or [[(character, sure)] for character in span.text]
    return Span(
        "".join(texts),
        spread([(span.text, span.write) for span in spans]),
        min((span.confidence for span in spans if span.confidence is not None), default=None),
        groups,
        [
            ("".join([*texts[:index], text, *texts[index + 1 :]]), score)
            for index, span in enumerate(spans)
            for text, score in span.alternatives
        ],
        next(filter(None, (span.id for span in spans)), None),
        any(span.fixed for span in spans),
        max(spans, key=lambda span: len(span.text)).language,
    )


def _words(span: Span, spellings: list[str], kind: str) -> list[Word]:
    words = [
        Word(_tidy(spelling), span.confidence, id=span.id, fixed=span.fixed, language=span.language)
        for spelling in spellings
    ]
    if span.groups:
        groups = span.groups
        if not "".join([label for group in groups for label, _ in group]).isascii():
            groups = [[(_tidy(label), score) for label, score in group] for group in groups]
        text = " ".join(word.text for word in words)
        parts = split_groups(aligned(text, groups, _full_score(span.confidence, kind)))
        if [part.text for part in parts] == [word.text for word in words]:
            for word, part in zip(words, parts, strict=True):
                word.choices, word.space = part.choices, part.space
    for alternative, value in span.alternatives:
        pieces = re.findall(r"\S+\s*", " ".join(spellings))
        for word, text in zip(words, respell(pieces, " ".join(alternative.split())), strict=True):
            if (text := _tidy(text.strip())) not in ("", word.text, *dict(word.alternatives)):
                word.alternatives.append((text, value))
    return words


def split_groups(groups: Iterable[Group]) -> list[Word]:
    """Words from a run of groups, parted wherever a group's first label is a space."""
    words = [Word("")]
    for group in groups:
        if not group[0][0].isspace():
            words[-1].text += group[0][0]
            words[-1].choices.append(group)
        elif words[-1].text:
            words.append(Word("", space=group))
        else:
            words[-1].space = group
    if not words[-1].text:
        rest = words.pop().choices
        if words:
            words[-1].choices += rest
    return words


def _tidy(text: str) -> str:
    """Composed accents, and a soft hyphen at the end as the hyphen that was printed."""
    if text.isascii():
        return text
    return composed(text[:-1] + "-" if text.endswith(_SOFT_HYPHEN) else text)


def quoted_span(part: Part, text: Text, confidence: float | None = None, top: float = 1) -> Span:
    """A text of JSON or Python, with a confidence that runs up to `top`."""
    known = None if confidence is None else score(str(confidence), top)
    return Span(str(text), partial(with_text, part, text), known and 100 * known / top)
