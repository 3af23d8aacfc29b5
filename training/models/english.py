"""Build the bundled `english` model: python -m training.models.english ../shared/data"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import wordfreq

from graphs.english import graph
from pgm_post.candidates.sources.spell import Spell
from pgm_post.candidates.spelling.default import defaults
from pgm_post.corpus import Corpus, Example
from pgm_post.engine.tables import BackoffTable, DenseTable, SparseTable, Table
from pgm_post.model import BUNDLED, Model, fit
from training.data.english import WORD, Frequencies, books, ewt
from training.models.book_model import book_trigrams
from training.models.speech_model import pruned_trigrams

LISTED_WORDS = 170_000
LEAST_GAIN = (6e-8, 1e-7)  # for a bigram and a trigram; these set the size of the file
LEAST_GAIN_IN_BOOKS = (4e-8, 7e-8)
STEP = 0.25  # log probabilities are rounded to this, which makes them compress

CARD = {
    "description": "English prose: word trigrams, Penn Treebank tags and collocations",
    "language": "en",
    "sources": [
        {
            "name": "191 books and periodicals published before 1929, from Project Gutenberg",
            "terms": "public domain in the US",
        },
        {
            "name": "Universal Dependencies English Web Treebank, train split",
            "terms": "CC BY-SA 4.0 (annotations); the texts keep their authors' rights",
        },
        {
            "name": "The US English trigram model of CMU PocketSphinx 5, pruned",
            "terms": "BSD 2-clause, copyright Carnegie Mellon University; see english-notice.txt",
        },
        {
            "name": f"The {LISTED_WORDS:,} commonest English words of wordfreq 3, by Robyn Speer, "
            "from Google Books Ngrams, Wikipedia, OpenSubtitles, the freely available SUBTLEX "
            "lists of Marc Brysbaert and others, and more",
            "terms": "CC BY-SA 4.0",
        },
        {
            "name": "For spelling on pages: what Tesseract 5.3 misread in Pedro Barcha's scans of "
            "old books, what it, Ocrad, GOCR and a template matcher misread in rendered print, "
            "and a composed list of glyphs that look alike",
            "terms": "only the recognisers' habits are learned; none of the text is kept",
        },
    ],
    "terms": "CC BY-SA 4.0",
}


def word_frequencies() -> Frequencies:
    listed = wordfreq.get_frequency_dict("en").items()
    return {(word,): share for word, share in listed if WORD.fullmatch(word)}


def misreadings(listed: Frequencies, printed: set[str]) -> set[tuple[str]]:
    """The list was counted partly from OCR, so it has "tbe": rare, and one slip from "the"."""
    likely = [pair for pair, chance in defaults().channel.chances.items() if chance > 1e-3]
    found = set()
    for (word,), share in list(listed.items())[:5000]:
        for true, read in filter(all, likely):
            for at in (at for at in range(len(word)) if word.startswith(true, at)):
                other = word[:at] + read + word[at + len(true) :]
                if other not in printed and listed.get((other,), 1) < share / 1000:
                    found.add((other,))
    return found


def rounded(table: Table) -> Table:
    if isinstance(table, BackoffTable):
        return BackoffTable(*map(rounded, (table.seen, table.backoff, table.lower)))
    if isinstance(table, DenseTable | SparseTable):
        return replace(table, values=np.round(table.values / STEP) * STEP)
    return table


def build(data: Path) -> Model:
    listed, paragraphs, tagged = word_frequencies(), books(data, "train"), ewt(data, "train")
    printed = book_trigrams(paragraphs, {word for (word,) in listed}, LEAST_GAIN_IN_BOOKS)
    misread = misreadings(listed, {gram[0] for gram in printed.log_probabilities})
    common = {word: listed[word] for word in list(listed)[:LISTED_WORDS] if word not in misread}
    model = fit(graph, Corpus(tagged, [common], [pruned_trigrams(LEAST_GAIN), printed]))
    learned = [
        replace(factor, table=rounded(factor.table)) if factor.reach > 1 else factor
        for factor in model.parts.learned
    ]
    # The books are n-grams to the graph, but their case and punctuation teach the speller.
    spell = Spell.fit({}, model.decoder, Corpus([*tagged, *map(Example, paragraphs)]))
    spell = replace(spell, orthography=replace(spell.orthography, forms=defaults().forms))
    return model.replace(learned=learned, sources={**model.sources, "spell": spell}, card=CARD)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=BUNDLED / "english.safetensors")
    arguments = parser.parse_args()
    build(arguments.data).save(arguments.output)
