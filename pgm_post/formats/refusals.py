"""Files that are not read: each is refused by name, with a way out, and never taken for prose."""

from pgm_post.errors import Error
from pgm_post.formats.file_format import Sample
from pgm_post.formats.lattices.matrix import is_npy
from pgm_post.formats.text.files import name_of


def refuse_binary(sample: Sample) -> None:
    if ("\0" in sample.text or sample.text.startswith("%PDF")) and not is_npy(sample.file):
        cause = "holds binary data; pass a recogniser's output, not an image"
        raise Error(f"{name_of(sample.file)}: {cause}")


def refuse_structured(sample: Sample, found: str) -> None:
    """`found` is the format that would take the file."""
    markup = sample.prologue.strip() or sample.suffix in (".xml", ".hocr", ".html", ".alto")
    if markup and found in ("text", "csv", "ctc"):
        root = sample.root
        cause = f"its root element is <{root}>" if root else "it is empty, cut short or not XML"
        raise Error(f"{name_of(sample.file)}: not hOCR, ALTO or PAGE: {cause}")
    if found == "text" and sample.suffix == ".csv" and sample.text.strip():
        raise Error(f"{name_of(sample.file)}: no column 'id'; a lattice needs id,position,label")
    if found == "text" and "\tconf\ttext" in sample.text:
        raise Error(f"{name_of(sample.file)}: Tesseract's TSV is not read; ask Tesseract for hocr")
