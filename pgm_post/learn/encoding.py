"""From a corpus to the vocabularies of a template's nodes, and its text as states."""

import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.graph.vocabulary import ANY_UNKNOWN, UNLABELLED, Vocabulary
from pgm_post.learn import tokens
from pgm_post.learn.counts import Text
from pgm_post.learn.frequency_lists import UNKNOWN, listed_texts
from pgm_post.learn.tokens import Sentence
from pgm_post.learn.unknown import masked_states, open_vocabulary

_NO_LABEL = {"", "_"}


def encode(structure: Structure, corpus: Corpus) -> tuple[dict[Hashable, Vocabulary], Text]:
    (observed,) = structure.observed
    sentences = _sentences(structure, corpus)
    written = [token for sentence in sentences for token in sentence.tokens]
    fold = bool(structure.options(observed).get("fold"))

    listed: Counter[str] = Counter()
    if declared := structure.states[observed]:
        vocabulary = Vocabulary(declared, fold=fold)
    else:
        listed = listed_texts(corpus, structure.unit == "character")
        if not written and not listed:
            raise Error(f"node {observed!r}: the training data holds no text to learn it from")
        vocabulary = open_vocabulary(Counter(written), listed, fold)
        own = [not {*UNKNOWN}.isdisjoint(model.indexed().words) for model in corpus.arpa]
        if any(own) and all(own) and not written and not corpus.frequencies:
            names = (*vocabulary.states[: vocabulary.known], ANY_UNKNOWN)
            vocabulary = replace(vocabulary, states=names, classes=1)
        elif any(own):
            warnings.warn(
                "an ARPA model's <unk> does not count beside other training data; "
                f"`unknown` on node {observed!r} sets the probability of an unknown word",
                stacklevel=2,
            )

    vocabularies = {observed: vocabulary}
    labels = {observed: [sentence.tokens for sentence in sentences]}
    for node in (*structure.hidden, *structure.context):
        labels[node] = [sentence.labels.get(node, ()) for sentence in sentences]
        found = tuple(sorted({label for row in labels[node] for label in row} - _NO_LABEL))
        vocabularies[node] = Vocabulary(structure.states[node] or found or UNLABELLED)
        if not found and not structure.states[node]:
            warnings.warn(
                f"the training data has no {_column(structure, node)!r} labels, "
                f"so node {node!r} is left out",
                stacklevel=2,
            )

    lengths = np.array([len(sentence.tokens) + 1 for sentence in sentences], np.int64)
    offset = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    inside = offset < np.repeat(lengths - 1, lengths)
    states = {
        node: _states(node, vocabularies[node], labels[node], sentences, node == observed)
        for node in labels
    }
    masked = states[observed].copy()
    if vocabulary.open:
        keys = set(map(vocabulary.key, listed))
        masked[inside] = masked_states(vocabulary, written, masked[inside], keys)
    spelling = np.full(len(offset), "", object)
    spelling[inside] = written
    weight = np.repeat(np.array([sentence.weight for sentence in sentences], np.float64), lengths)
    if structure.graph.graph.get("directory"):
        weight /= weight.min(initial=np.inf)
    boundary = {node: len(vocabularies[node]) for node in labels}
    return vocabularies, Text(states, {observed: masked}, boundary, offset, weight, spelling)


def _column(structure: Structure, node: Hashable) -> str:
    return str(structure.options(node).get("column", node))


def _sentences(structure: Structure, corpus: Corpus) -> list[Sentence]:
    (observed,) = structure.observed
    if structure.options(observed).get("segment"):
        from pgm_post.learn.segmenting import segmented

        corpus = segmented(corpus)
    prose = structure.separator == " " and not structure.states[observed]
    split = "characters" if structure.unit == "character" else "words" if prose else "spaces"
    columns = {node: _column(structure, node) for node in (*structure.hidden, *structure.context)}
    sentences = [tokens.sentence(example, split, columns) for example in corpus.examples]
    sentences = [sentence for sentence in sentences if sentence.tokens and sentence.weight > 0]
    return tokens.run_on(sentences) if prose else sentences


def _states(
    node: Hashable,
    vocabulary: Vocabulary,
    labels: Sequence[Sequence[str]],
    sentences: Sequence[Sentence],
    observed: bool,
) -> np.ndarray:
    """The node's state at every step, or -1 where it has no label."""
    texts = list({label for row in labels for label in row})
    number = dict(zip(texts, vocabulary.index(texts).tolist(), strict=True))
    blank = () if observed else _NO_LABEL
    states: list[int] = []
    for row, sentence in zip(labels, sentences, strict=True):
        found = [number[label] for label in row]
        if -1 in found and (strange := [x for x in row if number[x] < 0 and x not in blank]):
            place = sentence.place or repr(" ".join(sentence.tokens)[:40])
            raise Error(f"{place}: {strange[0]!r} is not a state of node {node!r}")
        states += [*found, len(vocabulary)] if found else [-1] * (len(sentence.tokens) + 1)
    return np.array(states, np.int64)
