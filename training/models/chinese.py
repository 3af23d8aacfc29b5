"""Build the bundled `chinese` model: python -m training.models.chinese ../shared/data"""

import sys
from importlib.metadata import distribution
from pathlib import Path

import pgm_post as pp
from graphs.chinese import graph
from pgm_post.formats.corpora.corpus_file import read_corpus
from pgm_post.model import BUNDLED

CARD = {
    "description": "Simplified Chinese sentences: a character bigram, then a word bigram.",
    "sources": [
        "Words and their counts: dict.txt of the PyPI package jieba 0.42.1 (Sun Junyi, MIT).",
        "Sentences: the dev and test files of UD Chinese GSDSimp, commit eb3aed3 (Wikipedia text "
        "annotated by Google, converted by Peng Qi and Koichi Yasuoka; CC BY-SA 4.0). Only counts "
        "of words, characters and their pairs are kept.",
    ],
    "terms": "CC BY-SA 4.0 (https://creativecommons.org/licenses/by-sa/4.0/), as GSDSimp is.",
}


def dictionary() -> Path:
    return Path(str(distribution("jieba").locate_file("jieba/dict.txt")))


def build(folder: Path) -> pp.Model:
    treebank = [folder / "corpus" / f"gsdsimp-{part}.conllu.gz" for part in ("dev", "test")]
    return pp.fit(graph, read_corpus([*treebank, dictionary()])).replace(card=CARD)


if __name__ == "__main__":
    build(Path(sys.argv[1]) / "chinese").save(BUNDLED / "chinese.safetensors")
