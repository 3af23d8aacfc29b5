"""Draw pages, damage them and read them with Tesseract.

Needs Debian's tesseract-ocr, fontconfig and the font packages listed in `FONTS`.
"""

import gzip
import io
import os
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import pyphen
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from training.data.page_texts import letter, prose, typeset

FONTS = {
    "fonts-liberation": ["Liberation Serif", "Liberation Sans", "Liberation Mono"],
    "fonts-dejavu": ["DejaVu Serif", "DejaVu Sans"],
    "fonts-urw-base35": [
        *["Nimbus Roman", "Nimbus Roman:italic", "Nimbus Roman:bold", "Nimbus Sans"],
        *["Nimbus Mono PS", "C059", "P052", "URW Bookman"],
    ],
    "fonts-freefont-ttf": ["FreeSerif", "FreeSans"],
    "fonts-linuxlibertine": ["Linux Libertine O"],
    "fonts-oldstandard": ["Old Standard TT"],
    "fonts-ebgaramond": ["EB Garamond"],
}
DPI = 300
MARGIN = 120
_HYPHENATOR = pyphen.Pyphen(lang="en_US", left=2, right=3)


@dataclass(frozen=True)
class Style:
    """`letters` and `grey` are shares of the pages. The scans that are not grey are bilevel."""

    fonts: tuple[str, ...] = tuple(name for names in FONTS.values() for name in names)
    letters: float = 0.25
    worn: bool = False
    grey: float = 0.55
    grey_dpi: tuple[int, ...] = (80, 80, 85, 85, 90, 90, 95, 100, 110, 150)
    bilevel_dpi: tuple[int, ...] = (75, 85, 100, 100, 100, 200, 300, 300)


@cache
def load_font(name: str, points: float) -> ImageFont.FreeTypeFont:
    found = subprocess.run(["fc-match", "-f", "%{file}", name], capture_output=True, check=True)
    size = round(points * DPI / 72)
    return ImageFont.truetype(found.stdout.decode(), size, layout_engine=ImageFont.Layout.BASIC)


def wrap(paragraph: str, font: ImageFont.FreeTypeFont, width: int, hyphenate: bool) -> list[str]:
    lines = [""]
    for word in paragraph.split():
        line = f"{lines[-1]} {word}".lstrip()
        if font.getlength(line) <= width or not lines[-1]:
            lines[-1] = line
            continue
        for head, tail in _HYPHENATOR.iterate(word) if hyphenate and word.isalpha() else ():
            if font.getlength(f"{lines[-1]} {head}-") <= width:
                lines[-1] += f" {head}-"
                word = tail
                break
        lines.append(word)
    return lines


def draw(lines: list[str], font: ImageFont.FreeTypeFont, leading: float = 1.3) -> Image.Image:
    step = round(font.size * leading)
    width = round(max(map(font.getlength, lines)))
    image = Image.new("L", (width + 2 * MARGIN, step * len(lines) + 2 * MARGIN), 255)
    pen = ImageDraw.Draw(image)
    for row, line in enumerate(lines):
        pen.text((MARGIN, MARGIN + row * step), line, font=font, fill=0)
    return image


def draw_worn(lines: list[str], font: ImageFont.FreeTypeFont, random: Random) -> Image.Image:
    """As in print and in office files: tight lines, uneven spaces, underlining and specks."""
    step = round(font.size * random.uniform(1.1, 1.4))
    space, tracking = font.getlength(" "), font.size * random.uniform(-0.025, 0.02)
    width = round(1.2 * max(map(font.getlength, lines)))
    image = Image.new("L", (width + 2 * MARGIN, step * len(lines) + 2 * MARGIN), 255)
    pen = ImageDraw.Draw(image)
    for row, line in enumerate(lines):
        x, y, gap = float(MARGIN), MARGIN + row * step, space * random.uniform(0.65, 1.5)
        for word in line.split():
            start = x
            for sign in word:
                pen.text((x, y), sign, font=font, fill=0, anchor="ls")
                x += font.getlength(sign) + tracking
            if random.random() < 0.01:
                pen.line((start, y + 7, x, y + 7), fill=0, width=3)
            x += gap
    for _ in range(random.choice([0, 10, 40, 120])):
        speck = random.randrange(image.width), random.randrange(image.height)
        pen.circle(speck, random.uniform(1, 4), fill=0)
    return image


def damage(image: Image.Image, random: Random, style: Style) -> tuple[Image.Image, int]:
    """A poor scan, grey and noisy or bilevel and ragged, and its resolution."""
    noise = np.random.default_rng(random.getrandbits(32))
    image = image.rotate(random.uniform(-0.5, 0.5), Image.Resampling.BILINEAR, fillcolor=255)
    if random.random() < style.grey:
        dpi = random.choice(style.grey_dpi)
        image = _reduce(image.filter(ImageFilter.GaussianBlur(random.uniform(1.4, 2.3))), dpi)
        ink = np.asarray(image) * 0.8 + 30
        ink += noise.normal(0, random.uniform(6, 16), ink.shape)
        return Image.fromarray(ink.clip(0, 255).astype(np.uint8)), dpi
    ink = np.asarray(image.filter(ImageFilter.GaussianBlur(random.uniform(0.8, 1.8))))
    grain = noise.normal(0, random.uniform(5, 28), (image.height // 2, image.width // 2))
    grain = np.asarray(Image.fromarray(grain.astype(np.float32)).resize(image.size))
    image = Image.fromarray(np.uint8(255) * (ink + grain > random.uniform(115, 175)))
    dpi = random.choice(style.bilevel_dpi)
    return _reduce(image, dpi), dpi


def _reduce(image: Image.Image, dpi: int) -> Image.Image:
    size = (image.width * dpi // DPI, image.height * dpi // DPI)
    return image.resize(size, Image.Resampling.LANCZOS)


def recognise(image: Image.Image, dpi: int) -> bytes:
    file = io.BytesIO()
    image.save(file, "PPM")
    command = f"tesseract - - -l eng --psm 6 --dpi {dpi} -c lstm_choice_mode=2 hocr".split()
    one_thread = {**os.environ, "OMP_THREAD_LIMIT": "1"}
    return subprocess.run(
        command, input=file.getvalue(), capture_output=True, check=True, env=one_thread
    ).stdout


def render(sentences: list[str], folder: Path, seeds: range, style: Style) -> None:
    """One `.hocr.gz` and one `.gt.txt` for each seed. Pages already there are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    for seed in seeds:
        if any(folder.glob(f"{seed:05}-*.gt.txt")):
            continue
        random = Random(seed)
        kind = "letter" if random.random() < style.letters else "prose"
        text = letter(sentences, random) if kind == "letter" else prose(sentences, 200, random)
        if random.random() < 0.4:
            text = list(map(typeset, text))
        name = random.choice(style.fonts)
        font = load_font(name, random.choice([10, 10.5, 11, 11, 12]))
        width, hyphenate = random.choice([1000, 1500, 1900, 1900]), random.random() < 0.3
        lines = [line for paragraph in text for line in wrap(paragraph, font, width, hyphenate)]
        image = (
            draw_worn(lines, font, random)
            if style.worn
            else draw(lines, font, random.uniform(1.2, 1.55))
        )
        image, dpi = damage(image, random, style)
        stem = f"{seed:05}-{kind}-{dpi}dpi"
        (folder / f"{stem}.hocr.gz").write_bytes(gzip.compress(recognise(image, dpi), 3))
        (folder / f"{stem}.gt.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
