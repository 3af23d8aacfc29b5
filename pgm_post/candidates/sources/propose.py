"""Words that the recogniser missed, proposed from those that look like its first choice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.candidates.word_shapes import neighbourhoods, outline
from pgm_post.corpus import Corpus
from pgm_post.engine.tables import BackoffTable, SparseTable
from pgm_post.errors import Error, did_you_mean
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

_LEXICON = 21_000  # only the commonest words are proposed
_LOOKALIKES = 20
_SHORT = 3


@stored("propose")
@dataclass(frozen=True, eq=False)
class Propose(Source):
    """Srihari's third action, for lattices of words.

    A word with the shape of a position's first choice is added if its mutual information with a
    nearby first choice is at least `information` nats. The words `short` are added wherever the
    first choice has up to three letters and none of them is listed. An added word scores `penalty`
    nats under the first choice, or as the last choice if that is less.

    A first choice with a probability of `sure` or more gets no new rivals. If it is a name
    (capitalised or unknown) it loses those it had, as no language model can vouch for a name.
    """

    stage = 20

    information: float = 4.0
    penalty: float = 5.0
    sure: float = 0.95
    short: tuple[str, ...] = ()
    lexicon: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    @classmethod
    def fit(cls, options: Mapping[str, Any], host: Host, corpus: Corpus) -> Self:
        place = f"node {host.node!r}: propose"
        names = [option.name for option in fields(cls) if option.name != "lexicon"]
        for name, value in options.items():
            if name not in names:
                raise Error(f"{place}: unknown option {name!r}; {did_you_mean(name, names)}")
            if name == "short":
                if not isinstance(value, list | tuple) or not all(map(_is_word, value)):
                    raise Error(f"{place}: 'short' must be a list of words")
            elif not isinstance(value, int | float) or not value >= 0:
                raise Error(f"{place}: {name!r} must be a number, 0 or more")
        frequencies = host.vocabulary.log_frequencies[: host.vocabulary.known]
        lexicon = np.argsort(-frequencies, kind="stable")[:_LEXICON].astype(np.int32)
        return cls(**{**options, "short": tuple(options.get("short", ())), "lexicon": lexicon})

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        rows = np.flatnonzero(np.array([x.unit != "character" for x in lattices], bool)[found.item])
        if not len(rows):
            return found
        rows = rows[np.lexsort((-found.score[rows], found.position[rows]))]
        ranked = found.take(rows)
        _, starts, group = np.unique(ranked.position, return_index=True, return_inverse=True)
        states = host.vocabulary.index(ranked.text)
        first = ranked.take(starts)
        first.state[:] = states[starts]
        sure = self.sure * np.bincount(group, np.exp(ranked.score - first.score[group])) <= 1
        name = first.state >= host.vocabulary.known
        name |= np.array([text[:1].isupper() for text in first.text])
        kept = np.ones(len(found), bool)
        kept[rows] = ~(sure & name)[group]
        kept[rows[starts]] = True

        size = len(host.vocabulary)
        offers = [self._collocates(first, host), self._short(first, group, states, host)]
        new = np.setdiff1d(np.concatenate(offers), (group * size + states)[states >= 0])
        where, state = np.divmod(new[~sure[new // size]], size)
        added = first.take(where)
        added.state[:] = state
        words = [host.vocabulary.states[number] for number in state]
        added.text[:] = list(map(_cased, words, added.text))
        last = np.minimum.reduceat(ranked.score, starts)
        added.score[:] = np.minimum(added.score - self.penalty, last[where])
        return found.take(np.flatnonzero(kept)).joined(added)

    def _collocates(self, first: Candidates, host: Host) -> np.ndarray:
        """Offers, each as `position * len(vocabulary) + state`."""
        lookalikes = self._lookalikes(host)
        offers = [lookalikes.get(outline(text), []) for text in first.text]
        where = np.repeat(np.arange(len(first)), [len(offer) for offer in offers])
        state = np.array([state for offer in offers for state in offer], np.int64)
        strong = np.zeros(len(state), bool)
        for factor in host.factors:
            if len(factor.scope) < 2 or any(node != host.node for node, _ in factor.scope):
                continue
            table, lag = factor.table, factor.scope[-2][1]
            while isinstance(table, BackoffTable) and len(table.shape) > 2:
                table = table.lower
            if not isinstance(table, BackoffTable | SparseTable) or len(table.shape) != 2:
                continue
            for step in (-lag, lag):
                other = np.clip(where + step, 0, len(first) - 1)
                near = first.start[other] == first.start[where] + step
                near &= (first.item[other] == first.item[where]) & (first.state[other] >= 0)
                pair = (first.state[other][near], state[near])[:: -np.sign(step)]
                information = table.lookup(pair)
                if isinstance(table, BackoffTable):
                    information = information - host.vocabulary.log_frequencies[pair[1]]
                strong[near] |= information >= self.information
        return (where * len(host.vocabulary) + state)[strong]

    def _short(
        self, first: Candidates, group: np.ndarray, states: np.ndarray, host: Host
    ) -> np.ndarray:
        short = host.vocabulary.index(self.short)
        short = short[(short >= 0) & (short < host.vocabulary.known)]
        lacking = np.array([len(text) <= _SHORT and text.isalpha() for text in first.text])
        lacking[group[np.isin(states, short)]] = False
        return np.add.outer(np.flatnonzero(lacking) * len(host.vocabulary), short).ravel()

    def _lookalikes(self, host: Host) -> dict[str, list[int]]:
        """The commonest states of each shape, worked out at first use."""
        if "_by_shape" not in vars(self):
            vocabulary = host.vocabulary
            words = filter(str.isalpha, (vocabulary.states[state] for state in self.lexicon))
            vars(self)["_by_shape"] = {
                shape: [vocabulary.numbers[vocabulary.key(word)] for word in alike[:_LOOKALIKES]]
                for shape, alike in neighbourhoods(words, outline).items()
            }
        return vars(self)["_by_shape"]


def _is_word(value: object) -> bool:
    return isinstance(value, str) and bool(value)


def _cased(word: str, like: str) -> str:
    if len(like) > 1 and like.isupper():
        return word.upper()
    return word[:1].upper() + word[1:] if like[:1].isupper() else word
