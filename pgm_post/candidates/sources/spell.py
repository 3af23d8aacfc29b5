"""Words spelled from a recogniser's characters, for a model of words."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from pgm_post.candidates.recurrence import NAME, numbered, recurrence
from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.candidates.spelling import format_one  # noqa: F401 (it lets old files open)
from pgm_post.candidates.spelling.channel import Channel, Rules, tally
from pgm_post.candidates.spelling.collection import Collection, documents
from pgm_post.candidates.spelling.default import defaults
from pgm_post.candidates.spelling.glyphs import Glyphs
from pgm_post.candidates.spelling.lexicon import Lexicon
from pgm_post.candidates.spelling.orthography import Orthography
from pgm_post.candidates.spelling.search_tables import Limits, Print
from pgm_post.candidates.spelling.signs import WORD, plain, signs
from pgm_post.candidates.spelling.spelling_search import search
from pgm_post.candidates.spelling.spellings import Spellings
from pgm_post.corpus import Corpus
from pgm_post.errors import Error, did_you_mean
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

# The search at common words, at strange ones, and at those once a collection has been read.
_LIMITS = (
    Limits(margin=8.0, beam=8.0, width=8, leaders=1, dear=10.0),
    Limits(width=20),
    Limits(width=36, leaders=10),
)
# With no scores to point at the errors, far-fetched edits only crowd the search.
_WITHOUT_SCORES: dict[str, Any] = {"margin": 7.5, "stray": 4.0}
_HOPELESS, _UNLIKELY = 2e-4, 4e-4  # an arc's probability by itself, and in its context
# The frequencies of rare words are guesses: each nat under `_RARE` counts for less in a word as
# read, and each under `_RARE_TARGET` for more in a correction.
_RARE, _RARE_TARGET, _RAREST, _LENIENCE, _SHORT = -10, -12, 6, 0.3, 3.0
_TEMPER = 0.65  # an exponent on the posterior, as the factors are not independent witnesses
_UNSCORED = 1.3  # more caution for text without scores: it may never have been through a recogniser
_ROUNDS, _TRUST = 3, 200
_USERS_WORD, _USERS_SHARE = 2e-5, 0.2


class _Weighed(NamedTuple):
    """A document's arcs, as `found` for the graph and as `spellings`, and their probability."""

    found: Candidates
    spellings: Spellings
    posterior: np.ndarray
    foreign: np.ndarray


@stored("speller")
@dataclass(frozen=True, eq=False)
class Spell(Source):
    """Replaces the rows of a lattice of characters by printed words, each with its space.

    What was read is always among them. A row scores its channel, and the way its word is printed.
    `caution` is in nats against each word that differs from what was read. `given` has the user's
    words and `collected` those of a collection, each with its probability.
    """

    stage = 30
    reads_characters = True

    channel: Channel
    orthography: Orthography
    caution: float = 0.7
    given: Mapping[str, float] = field(default_factory=dict)
    collected: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def fit(cls, options: Mapping[str, Any], host: Host, corpus: Corpus) -> Self:
        place = f"node {host.node!r}: spell"
        for name, value in options.items():
            if name != "caution":
                raise Error(f"{place}: unknown option {name!r}; {did_you_mean(name, ['caution'])}")
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise Error(f"{place}: 'caution' must be a number")
        if not host.vocabulary.open:
            raise Error(f"{place}: a page may hold any word, so the node cannot declare 'states'")
        known = {w: p for w, p in _frequencies(host).items() if WORD.fullmatch(w)} or {"a": 0.0}
        return cls(defaults().channel, Orthography.fit(corpus, known, defaults().forms), **options)

    def inherit(self, old: Self) -> Self:
        """Keep what `old` learned about the recogniser."""
        return replace(self, channel=old.channel)

    def with_words(self, counts: Mapping[str, float]) -> Self:
        """A count of 1 makes a word as likely as "lantern"; a long list shares a fifth of all."""
        given: Any = Counter(self.given)
        for text, count in counts.items():
            for word in WORD.findall(text):
                given[plain(word)] += count * _USERS_WORD
        scale = min(1, _USERS_SHARE / max(given.total(), 1e-300))
        return replace(self, given={word: share * scale for word, share in (+given).items()})

    def calibrate(self, labelled: Sequence[Lattice], host: Host) -> Self:
        counts, seen = tally((one.truth, Glyphs.of(one).text) for one in labelled if one.truth)
        return replace(self, channel=self.channel.learned(counts, seen, _TRUST))

    def adapt(self, batches: Iterable[Sequence[Lattice]], host: Host) -> Self:
        """Count confusions and words under the posterior, and read everything again with them."""
        speller = self
        for _ in range(_ROUNDS):
            seen = Collection()
            for batch in batches:
                if batch[0].unit == "character" and batch[0].form != "positions":
                    found = host.offered(batch)
                    seen.add_words(found.text, host.posterior(found, batch))
                for lattice in documents(filter(_spelled, batch)):
                    glyphs = Glyphs.of(lattice)
                    weighed = speller._weighed(glyphs, lattice, host)
                    seen.add(glyphs, weighed.spellings, weighed.posterior)
            speller = replace(self, collected={**self.collected, **seen.shares()})
            if not seen.printed:
                break
            channel = self.channel.learned(seen.confused, seen.printed, _TRUST)
            speller = replace(speller, channel=channel)
        return speller

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        spelled = np.array(list(map(_spelled, lattices)), bool)
        parts = [found.take(np.flatnonzero(~spelled[found.item]))]
        for item in np.flatnonzero(spelled).tolist():
            glyphs = Glyphs.of(lattices[item])
            arcs, spellings, posterior, foreign = self._weighed(glyphs, lattices[item], host)
            _warn_of_foreign(glyphs, foreign, lattices[item])
            arcs = arcs.take(np.flatnonzero((posterior > _UNLIKELY) | spellings.arcs["own"]))
            parts.append(replace(arcs, lengths=found.lengths, item=arcs.item + item))
        while len(parts) > 1:  # in pairs, so that many short lattices take no longer than one
            parts = [reduce(Candidates.joined, parts[n : n + 2]) for n in range(0, len(parts), 2)]
        return parts[0]

    def lexicon(self, host: Host) -> Lexicon:
        """The model's words, the collection's and the user's."""
        return self._prepared(host)[0]

    def printed(self, texts: Sequence[str], host: Host) -> tuple[np.ndarray, np.ndarray]:
        """The state of each printed word, such as "(Okafor's),", and log P(text | state)."""
        if not len(texts):
            return np.zeros(0, np.int64), np.zeros(0)
        # Each stands after a small letter and a space, in a stretch of its own.
        glyphs = Glyphs.plain("".join(f"a {text.strip() or '#'} " for text in texts)[:-1])
        sizes = [size for text in texts for size in (2, len(text.strip() or "#") + 1)]
        found = self._search(glyphs, np.cumsum([0, *sizes]), host, editing=False)[0]
        found = found.take(np.flatnonzero(found.arcs["own"] & (found.arcs["stretch"] % 2 == 1)))
        number = found.arcs["stretch"] // 2
        order = np.lexsort((found.arcs["word"], number))
        states = _states(found.take(order[np.diff(number[order], prepend=-1) > 0]), host)
        scores = np.bincount(number, found.arcs["language"] + found.arcs["channel"])
        return states, scores - _alone(states, host, 1)

    def _hopeful(self, glyphs: Glyphs, spellings: Spellings, host: Host) -> tuple[Spellings, float]:
        """The arcs that the graph could still choose, and how odd the writer's spelling is."""
        arcs = spellings.arcs
        edited, word = arcs["edited"], arcs["word"]
        arcs["channel"] -= (self.caution + _UNSCORED * glyphs.bare) * edited
        rare = (np.where(edited, _RARE_TARGET, _RARE) - word).clip(0, _RAREST)
        arcs["channel"] += _LENIENCE * np.where(edited, -rare, rare)
        # A list lacks many long words but few short ones, which the character model cannot know.
        short = np.flatnonzero(word < _RARE - _RAREST)
        arcs["channel"][short] -= [
            _SHORT * (len(one) < 4 and one.isascii()) for one in spellings.word[short]
        ]
        oddity = spellings.grant_old_spellings(self.lexicon(host).frequencies)
        hopes = spellings.shares(arcs["channel"] + arcs["language"] + arcs["hope"])
        plainly = spellings.shares(arcs["channel"] + arcs["language"])
        return spellings.take(np.flatnonzero((hopes + plainly > _HOPELESS) | arcs["own"])), oddity

    def _weighed(self, glyphs: Glyphs, lattice: Lattice, host: Host) -> _Weighed:
        """The graph's posterior tells the document's habits, and those revise the arcs' scores."""
        spellings, rules, shift = self._search(glyphs, glyphs.bounds, host, editing=True)
        spellings, oddity = self._hopeful(glyphs, spellings.distinct(), host)
        arcs, states = spellings.arcs, _states(spellings, host)

        last = arcs["end"] == len(glyphs)
        spellings.text[last] = [text[:-1] for text in spellings.text[last]]
        start, end = arcs["start"].copy(), arcs["end"] - last
        exponent = next((f.weight for f in host.factors if f.scope == ((host.node, 0),)), 0)
        shares = {"spelling": arcs["language"] - _alone(states, host, exponent)}
        score = np.where(start < end, shares["spelling"] + arcs["channel"], -np.inf)
        lengths = np.array([len(glyphs) - 1])
        found = Candidates(lengths, 0 * start, start, end, spellings.text, score, states)
        revised = spellings.revising(host.posterior(found, [lattice]))

        read = numbered(
            plain(glyphs.text[a:b].strip()) for a, b in pairwise(glyphs.bounds.tolist())
        )
        gain, meant = spellings.habits(revised, rules, shift, read[arcs["stretch"]], oddity)
        posterior = revised(gain)
        foreign = spellings.foreignness(posterior, self.orthography.unknown)
        gain += (granted := spellings.as_meant(posterior, meant))
        gain -= np.logaddexp(0, foreign)[arcs["stretch"]] * arcs["edited"]
        shares["channel"] = arcs["channel"] + gain
        if weight := host.recurrence:
            words = numbered(spellings.word)
            again = recurrence(
                words,
                arcs["stretch"],
                revised(gain),
                arcs["word"] + granted.clip(0) + arcs["channel"].clip(0),
            )
            shares[NAME] = weight * again * (arcs["word"] < 0)
            gain += shares[NAME]
        shares["calibration"] = (_TEMPER - 1) * spellings.steps(sharp := revised(gain))
        gain += shares["calibration"]
        found = replace(found, score=score + gain, shares=shares)
        return _Weighed(found, spellings, sharp, foreign)

    def _search(
        self, glyphs: Glyphs, bounds: np.ndarray, host: Host, editing: bool
    ) -> tuple[Spellings, Rules, np.ndarray]:
        """The arcs, the rules that made them, and the doubt of each position."""
        lexicon, style = self._prepared(host)
        options, rules = self.channel.options(glyphs, self.orthography.letters)
        seen = Counter(WORD.findall(plain(glyphs.text)) if editing and host.recurrence else ())
        share = 0.1 / (seen.total() + 100)
        own = {word: math.log(share * count) for word, count in seen.items() if len(word) > 3}
        local = Lexicon.of(
            {w: p for w, p in own.items() if p > lexicon.frequencies.get(w, -99) + 2}
        )
        changes = {"recurring": math.log(1.5 * share), **(_WITHOUT_SCORES if glyphs.bare else {})}
        limits = (_LIMITS[n]._replace(**changes) for n in (0, 2 if self.collected else 1))
        found = search(bounds, editing, options, lexicon.arrays, local.arrays, style, *limits)
        return Spellings.of(*found), rules, options.shift

    def _prepared(self, host: Host) -> tuple[Lexicon, Print]:
        """Made once for a vocabulary."""
        made = vars(self).get("_made")
        if made is None or made[0] is not host.vocabulary:
            frequencies, orthography = _frequencies(host), self.orthography
            for word, share in [*self.given.items(), *self.collected.items()]:
                frequencies[word] = math.log(math.exp(frequencies.get(word, -99)) + share)
            rows = dict(zip(orthography.words, range(len(orthography.words)), strict=True))
            leanings = orthography.leanings[[*(rows.get(word, -1) for word in frequencies), -1]]
            unknown = math.log(orthography.unknown)
            style = Print(signs(np.zeros(1, int)), *orthography.tables, leanings, unknown)
            made = vars(self)["_made"] = host.vocabulary, Lexicon.of(frequencies), style
        return made[1:]

    def __getstate__(self) -> dict[str, Any]:
        """The table of signs fills as it is used, and belongs to one process."""
        return {name: value for name, value in vars(self).items() if name != "_made"}


def _spelled(lattice: Lattice) -> bool:
    return lattice.unit == "character" and any(lattice.positions)


def _warn_of_foreign(glyphs: Glyphs, foreign: np.ndarray, lattice: Lattice) -> None:
    if (foreign := (foreign > 0) & ~glyphs.fixed[glyphs.bounds[:-1]]).mean() > 0.2:
        line = np.append(0, np.cumsum(glyphs.codes == ord("\n")))
        count = f"{len(set(line[glyphs.bounds[:-1]][foreign])):,} of {line[-1]:,} lines"
        cause = "are in another language or past reading; they mostly stay as read"
        warnings.warn(lattice.placed(f"{count} {cause}"), stacklevel=2)


def _frequencies(host: Host) -> dict[str, float]:
    """Of two words that fold to one, the commoner is kept."""
    vocabulary, known = host.vocabulary, host.vocabulary.known
    given = vocabulary.log_frequencies[:known]
    values = given if len(given) else np.full(known, -np.log(max(known, 1)))
    order = np.argsort(values, kind="stable").tolist()
    words = [vocabulary.states[n] for n in order]
    words = [word if vocabulary.fold and word.isascii() else plain(word) for word in words]
    return dict(zip(words, values[order].tolist(), strict=True))


def _states(spellings: Spellings, host: Host) -> np.ndarray:
    """The word that stands for each arc in the graph: "(Ng's)," is "Ng's"."""
    vocabulary = host.vocabulary
    known = vocabulary.numbers if vocabulary.fold else {}
    states = np.array([known.get(word, -1) for word in spellings.word], np.int64)
    unknown = np.flatnonzero(states < 0)
    states[unknown] = vocabulary.index(text.strip() or "#" for text in spellings.text[unknown])
    return states


def _alone(states: np.ndarray, host: Host, exponent: float) -> np.ndarray:
    """What the graph gives each state with no words around it."""
    frequencies = host.vocabulary.log_frequencies
    return exponent * frequencies[states] if exponent and len(frequencies) else 0.0 * states
