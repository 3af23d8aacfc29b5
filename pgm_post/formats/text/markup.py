"""XML and HTML as a tree that remembers where each part stands in the source.

Tree libraries respell quotes, entities and white space when they write. With offsets, a correction
is a splice and every other byte stays. Entities are never declared, expanded or fetched.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import place
from pgm_post.formats.text.parts import Part

Edit = tuple[int, int, str]  # start, end, and what takes the place of that stretch of the source

_TAG = re.compile(
    r"""<(?:(/?)(?:[\w.-]++:)?([^\W\d][\w.-]*+)((?:[^<>"']++|"[^"]*+"|'[^']*+')*+)>"""
    r"""|!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:\]\]>|\Z)|[!?][^<>]*+>)""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""([^\s=]++)(?:\s*+=\s*+("[^"]*"|'[^']*'|\S+))?""")
_CDATA = re.compile(r"<!\[CDATA\[(.*?)\]\]>", re.DOTALL)
_VOID = {"meta", "link", "br", "hr", "img", "base", "input", "col", "area", "wbr"}


@dataclass(slots=True, eq=False)
class Element:
    """`tag` has no prefix; a comment's is "!". The content runs from `opened` to `closing`."""

    source: str = field(repr=False)
    tag: str
    start: int
    opened: int
    closing: int
    end: int
    children: list["Element"]

    def get(self, name: str) -> str | None:
        match = self._attribute(name)
        return match and html.unescape(_unquoted(match[2]))

    def attributes(self) -> dict[str, str]:
        found = _ATTRIBUTE.findall(self.source, self.start, self.opened - 1)
        return {name: html.unescape(_unquoted(value)) for name, value in found if value}

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def descendants(self, *tags: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag in tags:
                yield child
            if child.children:
                yield from child.descendants(*tags)

    def gaps(self) -> list[tuple[int, int]]:
        """The stretches of text before, between and after the children."""
        starts = [self.opened, *(child.end for child in self.children)]
        return list(zip(starts, [*(c.start for c in self.children), self.closing], strict=True))

    @property
    def text(self) -> str:
        """The element's own text, without its children's."""
        if not self.children:
            return unescaped(self.source[self.opened : self.closing])
        return "".join(unescaped(self.source[start:end]) for start, end in self.gaps())

    def with_text(self, text: str) -> list[Edit]:
        if self.opened < self.end:
            return [(self.opened, self.closing, escaped(text))]
        name = re.split(r"[\s/]", self.source[self.start + 1 : self.end])[0]
        return [(self.end - 2, self.end, f">{escaped(text)}</{name}>")]

    def with_attribute(self, name: str, value: str) -> list[Edit]:
        """The edit that sets an attribute, or none if the element does not have it."""
        if not (match := self._attribute(name)):
            return []
        quote = "'" if match[2].startswith("'") else '"'
        value = escaped(value).replace(quote, "&quot;" if quote == '"' else "&#39;")
        return [(*match.span(2), quote + value + quote)]

    def _attribute(self, name: str) -> re.Match[str] | None:
        for match in _ATTRIBUTE.finditer(self.source, self.start, self.opened - 1):
            if match[2] and name in (match[1], match[1].lower()):
                return match
        return None


def splice(gap: tuple[int, int], text: str, _: float = 0) -> list[Edit]:
    return [(*gap, escaped(text))]


def escaped(text: str) -> str:
    return html.escape(text, quote=False)


def unescaped(source: str) -> str:
    if "<![CDATA[" not in source:
        return html.unescape(source)
    parts = _CDATA.split(source)
    return "".join(part if i % 2 else html.unescape(part) for i, part in enumerate(parts))


def parse_xml(part: Part) -> Element:
    """The root element of a well-formed document."""
    source, name = part.text, part.name

    def refuse(*_: object) -> None:
        raise Error(f"{name}: XML that declares entities is not read")

    _check_size(source, name)
    body = source.lstrip("\ufeff \t\r\n")
    checker = expat.ParserCreate("utf-8")
    checker.EntityDeclHandler = checker.SkippedEntityHandler = refuse
    try:
        checker.Parse(body.removesuffix("\x1a").encode(), part.last)
    except expat.ExpatError as error:
        line = part.skipped + error.lineno + source.count("\n", 0, len(source) - len(body))
        cause = f"the XML is broken or cut short: {expat.ErrorString(error.code)}"
        raise Error(f"{place(name, line)}: {cause}") from None
    document = _tree(part, is_html=False)[0]
    return next((child for child in document.children if child.tag != "!"), document)


def parse_html(part: Part, leaf: re.Pattern[str] | None = None) -> Element:
    """The document, read as leniently as a browser would, unless it is cut short.

    An element that `leaf` matches whole, with its content as group 1, is given no children.
    """
    _check_size(part.text, part.name)
    document, *unclosed = _tree(part, True, leaf)
    optional = () if "<?xml" in part.text[:100] else ("html", "body", "p")
    if part.last and any(element.tag not in optional for element in unclosed):
        raise Error(
            f"{part.place(len(part.text))}: cut short: <{unclosed[-1].tag}> is never closed"
        )
    return document


def _check_size(source: str, name: str) -> None:
    if source.count("<") - source.count("</") > limits.ELEMENTS:
        raise Error(f"{name}: has more elements than the limit of {limits.ELEMENTS:,}")


def _tree(part: Part, is_html: bool, leaf: re.Pattern[str] | None = None) -> list[Element]:
    """The document, followed by the elements that are still open at its end."""
    source, size = part.text, len(part.text)
    stack = [Element(source, "", 0, 0, size, size, [])]
    end = 0
    while match := _TAG.search(source, end):
        closes, tag, attributes = match.groups()
        start, end = match.span()
        if tag is None:
            if not source.startswith("<![CDATA[", start):
                stack[-1].children.append(Element(source, "!", start, end, end, end, []))
            continue
        if is_html:
            tag = tag.lower()
        if closes:
            if stack[-1].tag == tag:
                element = stack.pop()
                element.closing, element.end = start, end
            elif any(element.tag == tag for element in stack):
                _close(stack, tag, start).end = end
        elif leaf and (whole := leaf.match(source, start)):
            end = whole.end()
            stack[-1].children.append(Element(source, tag, start, *whole.span(1), end, []))
        elif attributes.endswith("/") or (is_html and tag in _VOID):
            stack[-1].children.append(Element(source, tag, start, end, end, end, []))
        else:
            if tag == "p" == stack[-1].tag and is_html:
                _close(stack, tag, start)
            element = Element(source, tag, start, end, size, size, [])
            stack[-1].children.append(element)
            stack.append(element)
            if len(stack) > limits.NESTING:
                where = part.place(start)
                raise Error(f"{where}: nested deeper than the limit of {limits.NESTING}")
    return stack


def _close(stack: list[Element], tag: str, offset: int) -> Element:
    """End the innermost `tag`, and all that was left open inside it."""
    while True:
        element = stack.pop()
        element.closing = element.end = offset
        if element.tag == tag:
            return element


def _unquoted(value: str) -> str:
    return value[1:-1] if value[0] in "\"'" else value
