"""Which encoding a file is in: what it marks, what it declares, or what its bytes suggest."""

import codecs
import re
import warnings
from typing import Any, cast

from pgm_post.errors import Error

# Stands for bytes that the encoding cannot spell, so that one bad line spares the others.
UNDECODABLE = "\udcff"
codecs.register_error("pgm_post.mark", lambda error: (UNDECODABLE, cast(Any, error).end))

_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
    "\ufeff".encode("gb18030"): "gb18030",
}
_DECLARATION = re.compile(
    rb"""(?:\s*<\?xml[^>]*?encoding\s*=|\s*<.*?<meta[^>]*?charset\s*=|(?:#.*\n)??#[^\n]*coding[:=])"""
    rb"""\s*["']?([\w.-]+)""",
    re.IGNORECASE | re.DOTALL,
)
# As in browsers: files that declare the narrow encoding often use the wide one.
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "gbk": "gb18030"}
_WESTERN = re.compile("[À-ýŒœŠšŽžŸ€£¥¢©®™°±§¶·•…–—‘’‚“”„«»‹›¡¿ªºµ²³¼½¾´†‡‰\xa0\xad]{1,3}")


class Decoder:
    """Decodes a file block by block. A byte-order mark stays in the text, as U+FEFF.

    ASCII is the same in every encoding that can be guessed, so the guess waits for other bytes.
    """

    def __init__(self, name: str, encoding: str | None = None) -> None:
        self.name = name
        self.encoding = encoding and _checked(encoding)
        self._declared: str | None = None
        self._started = False
        self._codec: codecs.IncrementalDecoder | None = None
        self._held = b""

    def decode(self, block: bytes) -> str:
        """The text of the next block; an empty block ends the file."""
        final = not block
        if not self._started:
            self._started = True
            self.encoding = _marked(block) or self.encoding
            self._declared = _declared(block)
        if self._codec is None:
            if not self.encoding and not self._held:
                if block.isascii():
                    return block.decode("ascii")
                self._held = block  # Guess from two blocks: the first may end in mid-character.
                return ""
            block, self._held = self._held + block, b""
            self.encoding = self.encoding or self._guess(block)
            self._codec = codecs.getincrementaldecoder(self.encoding)("pgm_post.mark")
        try:
            return self._codec.decode(block, final)
        except UnicodeError as error:
            raise Error(f"{self.name}: not {self.encoding} text ({error})") from None

    @property
    def for_writing(self) -> str:
        """The encoding in which a changed copy still agrees with its own declaration."""
        return self.encoding or ("utf-8" if self._declared in (None, "utf-8") else "ascii")

    def complaint(self) -> str:
        return f"not {self.for_writing} text; name the file's encoding with --encoding"

    def _guess(self, sample: bytes) -> str:
        text = _attempt(sample, "utf-8")
        faults = text.count(UNDECODABLE)
        if len(text) - len(text.encode("ascii", "ignore")) >= 2 * faults:
            return "utf-8"
        if self._declared not in (None, "utf-8"):
            return str(self._declared)
        for encoding, label, fits in (
            ("gb18030", "GB18030", _is_chinese),
            ("cp1252", "Windows-1252", _is_western),
        ):
            text = _attempt(sample, encoding)
            if UNDECODABLE not in text and fits(text):
                warnings.warn(
                    f"{self.name}: not UTF-8, so read as {label}; --encoding names another",
                    stacklevel=2,
                )
                return encoding
        return "utf-8"


def _checked(encoding: str) -> str:
    try:
        "a".encode(encoding)  # Also refuses codecs that are not for text, such as "zip".
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise Error(f"unknown encoding {encoding!r}; try utf-8, cp1252 or gb18030") from None
    return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark: the high bytes of its ASCII characters are zero.
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > max(10 * min(even, odd), len(start[:4096]) // 16):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared(start: bytes) -> str | None:
    match = _DECLARATION.match(start[:1024])
    try:
        name = _checked(match[1].decode()) if match else None
    except Error:
        return None
    # The declaration was legible as ASCII, so an encoding that spells it otherwise is untrue.
    if name is None or "<a>".encode(name, "replace") != b"<a>":
        return None
    return _SUPERSETS.get(name, name)


def _attempt(sample: bytes, encoding: str) -> str:
    """The sample as text. It may stop in mid-character, unless that is its only evidence."""
    text = codecs.getincrementaldecoder(encoding)("pgm_post.mark").decode(sample)
    return sample.decode(encoding, "pgm_post.mark") if text.isascii() else text


def _is_chinese(text: str) -> bool:
    """Other scripts read as GB18030 give rare characters; Chinese is mostly GB2312's level 1."""
    wide = re.sub("[\0-\x7f]+", "", text)
    common = sum(row <= 0xD7 for row in wide.encode("gb2312", "ignore")[::2])
    return common >= 0.75 * len(wide) > 0


def _is_western(text: str) -> bool:
    runs = re.findall("[^\0-\x7f]+", text)
    return sum(bool(_WESTERN.fullmatch(run)) for run in runs) >= 0.9 * len(runs)
