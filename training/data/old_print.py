"""Worn type, as engines that cut a line into glyphs read it. All of it is simulated.

Needs Debian's ocrad and gocr, and the fonts of `render_pages`.
"""

import io
import string
import subprocess
from collections import Counter
from itertools import product
from pathlib import Path
from random import Random

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter, zoom
from scipy.special import softmax

from training.data.page_texts import prose
from training.data.render_pages import draw, load_font, wrap

FONTS = (
    *("Old Standard TT", "EB Garamond", "C059", "Nimbus Roman", "P052", "Linux Libertine O"),
    *("URW Bookman", "Nimbus Roman:bold", "C059:italic"),
)
ENGINES = {"ocrad": "ocrad -F utf8 -", "gocr": "gocr -f UTF8 -a 0 -i -"}
_SIGNS = string.ascii_letters + string.digits + ".,;:!?'\"()-&$£*/[]{}\\|^<>«»■•é"
_NARROW = "ilIrtnvcj1.,:;'!()"
_HEIGHT, _WIDTH = 56, 24


def worn(ink: np.ndarray, noise: np.random.Generator, wear: float) -> np.ndarray:
    """Ink from 0 to 1 that has spread or failed in patches."""
    patches = zoom(noise.normal(size=[size // 4 + 1 for size in ink.shape]), 4, order=1)
    patches = patches[: ink.shape[0], : ink.shape[1]]
    blurred = gaussian_filter(ink, noise.uniform(0.7, 1.4))
    return blurred + wear * patches * np.sqrt(blurred) * 2 > noise.uniform(0.2, 0.55)


def read_pages(paragraphs: list[str], folder: Path, seeds: range) -> None:
    """A `.txt` and a `.gt.txt` for each seed, in a folder for each engine."""
    for seed in seeds:
        random = Random(seed)
        font = load_font(random.choice(FONTS[:-1]), random.choice([11, 12, 13]))
        text = " ".join(prose(paragraphs, 250, random))[:1200]
        lines = wrap(text.upper() if seed % 12 == 0 else text, font, 1500, hyphenate=True)
        ink = 1 - np.asarray(draw(lines, font), np.float32) / 255
        image = Image.fromarray(~worn(ink, np.random.default_rng(seed), random.uniform(0.02, 0.1)))
        image.save(file := io.BytesIO(), "PPM")
        for name, command in ENGINES.items():
            read = subprocess.run(command.split(), input=file.getvalue(), capture_output=True)
            (folder / name).mkdir(parents=True, exist_ok=True)
            (folder / name / f"{seed:05}.txt").write_bytes(read.stdout)
            (folder / name / f"{seed:05}.gt.txt").write_text("\n".join(lines) + "\n", "utf-8")


def matched_glyphs(text: str, rounds: int) -> tuple[Counter[tuple[str, str]], Counter[str]]:
    """What a matcher of templates takes worn glyphs and touching pairs for, and how many it saw.

    Each counts as often as it stands in `text`. Some fonts set the long s, which has no template.
    """
    pairs = Counter(map(str.__add__, text, text[1:]))
    touching = [p for p, _ in pairs.most_common(400) if p.isalpha() and set(p) & set(_NARROW)]
    shown = [*(sign for sign in _SIGNS if sign in text), *touching]
    known = list(dict.fromkeys([*_SIGNS, *touching, *map("".join, product(_NARROW, repeat=2))]))
    known = [label for label in known if len(label) == 1 or any(map(str.isalnum, label))]
    often, noise = Counter(text) + pairs, np.random.default_rng(0)
    likely = np.array([np.log(often[label] + 3.0) - 3 * len(label) for label in known])
    templates = {font: np.stack([_seen(_glyph(k, font) > 0.4) for k in known]) for font in FONTS}
    taken, seen = Counter[tuple[str, str]](), Counter[str]()
    for font in FONTS:
        others = np.concatenate([found for name, found in templates.items() if name != font])
        bias = 0.5 * (others**2).sum(1) - 0.06 * np.tile(likely, len(FONTS) - 1)
        for label in shown:
            inks = _glyph(label, font), _glyph(label.replace("s", "ſ"), font)
            wears = noise.uniform(0.05, 0.3, rounds)
            views = np.stack([_seen(worn(inks[noise.random() < 0.02], noise, w)) for w in wears])
            seen[label] += often[label] * rounds
            fits = (views @ others.T - bias).reshape(rounds, -1, len(known)).max(1)
            shares = softmax(fits / 0.12, axis=1).sum(0)
            for best in np.flatnonzero(shares > 1e-3):
                if known[best] != label and 1 in (len(label), len(known[best])):
                    taken[label, known[best]] += often[label] * shares[best]
    return taken, seen


def _glyph(label: str, name: str) -> np.ndarray:
    """Drawn on a fixed base line, with the same height of the small letters in every font."""
    font = load_font(name, round(10 * 19 / -load_font(name, 10).getbbox("x", anchor="ls")[1], 1))
    image = Image.new("L", (84, _HEIGHT))
    ImageDraw.Draw(image).text((8, 40), label, font=font, fill=255, anchor="ls")
    return np.asarray(image, np.float32) / 255


def _seen(ink: np.ndarray) -> np.ndarray:
    """The glyph's box, blurred and brought to one size, and its width."""
    columns = np.flatnonzero(ink.any(0)) if ink.any() else np.zeros(1, int)
    middle, width = (columns[0] + columns[-1]) / 2, columns[-1] - columns[0] + 12
    at = np.linspace(middle - width / 2, middle + width / 2, _WIDTH).round().astype(int)
    view = gaussian_filter(ink.astype(np.float32), 1.8)[::2, at.clip(0, ink.shape[1] - 1)].ravel()
    return np.append(7 * view / (np.linalg.norm(view) + 1e-6), 5 * np.log(width)).astype("f4")
