"""Files that are not read: each is refused by name, with a way out, and never taken for prose."""

import re
from collections import Counter

from pgm_post.errors import Error
from pgm_post.formats.file_format import Sample
from pgm_post.formats.text.files import first_bytes, name_of
from pgm_post.formats.text.spreadsheet import table_in

_PDF = (
    "is a PDF; get its text with `pdftotext`, or hOCR with "
    "`pdftoppm -r 300 -png FILE page` and then `tesseract page-1.png page-1 hocr`"
)
_BINARY = {
    rb"\s*%PDF": _PDF,
    rb"AT&TFORM": "is DjVu; get its text with `djvutxt`, or hOCR with `djvu2hocr`",
    rb"(?s)\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a|RIFF....WEBP|\0\0\0\x0cjP": (
        "is an image; make hOCR of it with `tesseract FILE page hocr`"
    ),
}
_AS_TEXT = "save its text as plain text"
_NAME_COLUMN = "--column names the column to correct"
# The keys that give away JSON which is neither a lattice nor a page that is read.
_JSON = {
    "Google Document AI": ({"textAnchor"}, {"uri", "mimeType", "text"}),
    "docTR": ({"geometry", "value", "blocks"},),
    "Surya": ({"text_lines"},),
    "OCR.space": ({"ParsedResults"},),
    "Mistral OCR": ({"pages", "markdown"},),
    "pytesseract": ({"level", "page_num"},),
}
# What most lines of a format look like.
_LINES = {
    r"\S* ?(\d+ ){4}\d+|\t (\d+ ){4}\d+|WordStr \d.*": "a box file; ask Tesseract for hocr",
    r"\d+\s\d+\s[^\d\s]\S*(\s\S+)?\s-?\d*\.\d+(,\S*)?\s*": "an FST lattice; convert it to HTK SLF",
    r"\S+ \w [\d.]+ \d+\.\d+ \S+( [\d.]+)?": f"a CTM transcript; {_AS_TEXT}",
    r"\d+\t\S+(\t[^\t]+){8}|# \w+ = .*": "CoNLL-U; it serves for training",
    r"\s*</?[A-Za-z][^<>]*>(.*>)?\s*": f"XML or HTML; {_AS_TEXT}",
    r"[^\t]+(\t[^\t]+){2,}|[^,]*(,(?![ \d]{3}\b| )[^,]*){2,}": f"a table; {_NAME_COLUMN}",
    r"[^;]*(;(?! )[^;]*){2,}|[^|]*[^| ](\|[^| ][^|]*){2,}": f"a table; {_NAME_COLUMN}",
    r"(?i)\S+\.(png|jpe?g|tiff?)\t.*": f"a table of images and texts; {_NAME_COLUMN}",
    r".*([)\]}];|\{)|\s*\}.?|\s+[\w>\[\] =.,-]*(=|->|return ).*;": f"a program; {_AS_TEXT}",
    r"\[?\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d.*": f"a log; {_AS_TEXT}",
    r"[A-Za-z\d+/]{60,}=*": "Base64; decode it",
    r"(\S+/[A-Za-z$.,*+-]{1,8}\s+){2,}\S+/\S+\s*": "tagged text; it serves for training",
    r"\s*(- )?[a-z_][\w.-]*(:|: .*| ?= ?\S.*)|\[\w+\]": f"settings, such as YAML; {_AS_TEXT}",
}
_LIST = f"a printed Python or JSON list; {_AS_TEXT}"
_QUOTED = r"""(?:'[^'\n]*'|"[^"\n]*")"""
# How a format begins, or what only it holds.
_SIGNS = {
    r"^\\data\\\s+ngram 1": "an ARPA language model; it serves for training",
    r"\A\{\\rtf": f"RTF; {_AS_TEXT}",
    r"^\\(documentclass|begin\{document\}|(sub)?section\{)": "LaTeX; convert it to Markdown",
    r"^[\d:]+[,.]\d{3} --> \d": f"subtitles; {_AS_TEXT}",
    r"^\(page \d+ \d+ \d+ \d+": "DjVu's text layer; convert it with `djvu2hocr`",
    r"^(text_annotations|full_text_annotation) \{$": "printed protobuf; save it as JSON",
    rf"\A[\s\[(]*\{{\s*{_QUOTED}\s*:": f"a printed Python dict; {_AS_TEXT}",
    rf"\A\s*[\[(][\s\[(]*({_QUOTED}|-?[\d.]+)(,[\s\[(]*['\"\d-](.*[,\])]$|.{{999}})|,$)": _LIST,
    rf"\A\s*\[{_QUOTED}\]$": _LIST,
    r"\A\[?[A-Z]\w+\((\w+=|$)": "a printed Python object; save it as JSON",
    r"\A#!MLF!#": f"an HTK label file; {_AS_TEXT}",
    r"^\d+\s\d+\s\S+\s-?[\d.]+,-?[\d.]+,\d+_\d": "an FST lattice; convert it to HTK SLF",
    r"^ *\+(-{3,}\+){2,}$": f"a drawn table; {_AS_TEXT}",
    r"^@[A-Za-z]+\{[\w:.-]+,$": f"BibTeX; {_AS_TEXT}",
    r"^@@ -\d+(,\d+)? \+\d": f"a diff; {_AS_TEXT}",
    r"^\.\. [a-z-]+::( |$)": "reStructuredText; convert it to Markdown",
    r"^\{\| *class=|^==+ \w.* ==+$": "wiki markup; convert it to Markdown",
    r"^(INSERT INTO|CREATE TABLE) \S+ ?(\(|VALUES)": f"SQL; {_AS_TEXT}",
    r"\A#!/|^(import \w+(\.\w+)+|def \w+\(.*\):|#include <.*>)$": f"a program; {_AS_TEXT}",
}


def refuse_binary(sample: Sample) -> None:
    start = first_bytes(sample.file)
    for magic, cause in _BINARY.items():
        if re.match(magic, start):
            raise Error(f"{name_of(sample.file)}: {cause}")


def refuse_structured(sample: Sample, found: str) -> None:
    """`found` is the format that would take the file."""
    if found == "jsonl" and not sample.keys & {"positions", "arcs", "fields"}:
        for producer, signs in _JSON.items():
            if any(keys <= sample.keys for keys in signs):
                cause = f"the JSON of {producer} is not read; export hOCR, ALTO or plain text"
                raise Error(f"{name_of(sample.file)}: {cause}")
        if "text" in sample.keys:
            cause = 'this JSON has "text" and no candidates; save it as CSV with a column `text`'
            raise Error(f"{name_of(sample.file)}: {cause}")
    if found == "text" and (cause := _cause(sample)):
        raise Error(f"{name_of(sample.file)}: {cause}")


def _cause(sample: Sample) -> str:
    text, root = sample.text, sample.root
    if len(re.findall("[\0-\x08\x0e-\x19]", text)) > max(2, len(text) // 100):
        return "holds binary data; pass a recogniser's output, not an image"
    if sample.prologue.strip() or sample.suffix in (".xml", ".hocr", ".html", ".alto"):
        cause = f"its root element is <{root}>" if root else "it is empty, cut short or not XML"
        return f"not hOCR, ALTO, PAGE or ABBYY's XML: {cause}"
    if sample.suffix in (".csv", ".tsv") and text.strip():
        header = table_in(text, ("id", "position", "label")).header
        lacking = next((name for name in ("id", "position") if name not in header), "label")
        return f"no column {lacking!r} for a lattice, and no column 'text'; {_NAME_COLUMN}"
    lines = [line[:1000] for line in text.split("\n")[:200] if line.strip()]
    kinds = [kind for sign, kind in _SIGNS.items() if re.search(sign, text, re.MULTILINE)]
    counts = Counter(k for form, k in _LINES.items() for line in lines if re.fullmatch(form, line))
    kinds += [kind for kind, count in counts.items() if count >= max(3, 0.7 * len(lines))]
    pairs = re.findall(r"""["'][\w -]+["']: ?["'\[{\d-]""", text)
    kinds += [f"JSON or a printed Python dict; {_AS_TEXT}"] * (len(pairs) > max(3, len(text) / 500))
    if root and re.search(rf"</([\w.-]+:)?{re.escape(root)}>\s*\Z", text):
        kinds.append(f"XML whose root element is <{root}>; {_AS_TEXT}")
    return f"is not prose, but {kinds[0]}, or force it with --from text" if kinds else ""
