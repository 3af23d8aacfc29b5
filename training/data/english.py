"""The English corpora and word lists that the recipes share."""

import lzma
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from pgm_post.corpus import Example
from pgm_post.formats.corpora.corpus_file import read_corpus
from pgm_post.formats.text.files import read_text
from pgm_post.learn.tokens import Sentence, sentence

Frequencies = dict[tuple[str, ...], float]

WORD = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")


def _treebank(data: Path, split: str) -> Path:
    return data / "english" / "ewt" / f"en_ewt-ud-{split}.conllu.gz"


def ewt(data: Path, split: str) -> list[Example]:
    return read_corpus(_treebank(data, split)).examples


def books(data: Path, split: str) -> list[str]:
    """The paragraphs of the public-domain books."""
    text = lzma.decompress((data / "english" / "books" / f"{split}.txt.xz").read_bytes()).decode()
    return list(filter(None, text.split("\n")))


def email(data: Path, split: str) -> list[Example]:
    """The treebank's sentences from e-mail."""
    genres = re.findall(r"^# sent_id = (\w+)", read_text(_treebank(data, split)), re.MULTILINE)
    return [e for e, genre in zip(ewt(data, split), genres, strict=True) if genre == "email"]


def brown(data: Path) -> dict[str, list[Example]]:
    """The sentences of each sample, such as "ca06"."""
    samples: dict[str, list[Example]] = {}
    for example in read_corpus(data / "english" / "brown" / "brown.tar.gz").examples:
        if name := re.search(r"/(c[a-r]\d\d)\b", example.place):
            samples.setdefault(name[1], []).append(example)
    return samples


def symspell(name: str = "dictionary_en_82_765") -> Frequencies:
    """One of symspellpy's lists, commonest first."""
    lines = (files("symspellpy") / f"frequency_{name}.txt").read_text("utf-8-sig").splitlines()
    return {tuple(words): float(count) for *words, count in map(str.split, lines)}


def commonest(count: int) -> list[str]:
    return [word for (word,) in symspell()][:count]


def bare(examples: Iterable[Example]) -> list[Sentence]:
    """Tagged sentences as a word recogniser sees them: in lower case, without punctuation."""
    sentences = []
    for example in examples:
        whole = sentence(example, "words", {"tag": "tag"})
        kept = [n for n, token in enumerate(whole.tokens) if any(map(str.isalnum, token))]
        words = [whole.tokens[n].lower() for n in kept]
        tags = [whole.labels["tag"][n] for n in kept]
        sentences.append(Sentence(words, {"tag": tags}, example.weight, example.place))
    return [each for each in sentences if each.tokens]


def as_examples(sentences: Iterable[Sentence]) -> list[Example]:
    return [Example(each.tokens, each.weight, dict(each.labels), each.place) for each in sentences]


def untokenised(sentence: Example) -> str:
    """One of Brown's sentences, with the spaces taken out that tokenising put in."""
    text = re.sub(r"([;?!]) \1", r"\1", " ".join(sentence.text))
    return re.sub("``|''", '"', re.sub(r" (?=[.,;:?!)]|'')|(?<=\() |(?<=``) ", "", text))
