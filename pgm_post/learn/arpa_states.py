"""An ARPA model over the states of a vocabulary, several of whose words may fold into one."""

from collections.abc import Iterator

import numpy as np

from pgm_post.corpus import Grams, IndexedArpa
from pgm_post.engine.tables import BackoffTable, DenseTable, SparseTable, Table, pack, unpack
from pgm_post.graph.vocabulary import ANY_UNKNOWN, Vocabulary
from pgm_post.learn.frequency_lists import BOUNDARY, UNKNOWN, backoff_table, unigram_table

_NEVER = -200.0  # stands for a log probability of minus infinity


class ArpaStates:
    """`unigram` is P(state), with 0 for those that the model lacks."""

    def __init__(self, model: IndexedArpa, vocabulary: Vocabulary) -> None:
        self.model, self.size = model, len(vocabulary) + 1
        special = dict.fromkeys(BOUNDARY, len(vocabulary))
        if vocabulary.states[-1] == ANY_UNKNOWN:
            special |= dict.fromkeys(UNKNOWN, len(vocabulary) - 1)
        number, key, words = vocabulary.numbers.get, vocabulary.key, model.words
        self.state = np.array([special.get(w) or number(key(w), -1) for w in words], np.int32)
        self.opens = np.array([word in BOUNDARY[::2] for word in words], bool)
        self.closes = np.array([word in BOUNDARY[1::2] for word in words], bool)
        rows, logs, _ = self._usable(1, as_history=False)
        self.unigram = np.bincount(self.state[rows[:, 0]], np.exp(logs, dtype=float), self.size)

    def table(self, order: int, lacking: np.ndarray) -> Table:
        """Up to `order`. A state that the model lacks has its probability in `lacking`."""
        table: Table = unigram_table(np.where(self.unigram > 0, self.unigram, lacking))
        orders = range(2, min(order, len(self.model.orders)) + 1)
        if np.bincount(self.state[(self.state >= 0) & ~self.opens]).max(initial=0) <= 1:
            for length in orders:
                table = self._above(table, length, self.state)
            return table
        rows, logs, _ = self.model.orders[0]
        alone = np.zeros(len(self.state), np.float32)
        alone[rows[:, 0]] = np.where(self.opens[rows[:, 0]], 0, logs.clip(_NEVER))
        written: Table = DenseTable(alone)
        for length in orders:
            written = self._above(written, length, np.arange(len(alone), dtype=np.int32))
            table = self._folded(table, written)
        return table

    def _usable(self, order: int, as_history: bool) -> Grams:
        """The entries that a sentence of the vocabulary's states can hold."""
        rows, logs, backoffs = self.model.orders[order - 1]
        kept = ~(self.closes if as_history else self.opens)[rows[:, -1]]
        kept &= (self.state >= 0)[rows].all(1) & ~self.closes[rows[:, :-1]].any(1)
        return Grams(rows[kept], logs[kept].clip(_NEVER), backoffs[kept].clip(_NEVER))

    def _above(self, lower: Table, order: int, number: np.ndarray) -> BackoffTable:
        def keyed(rows: np.ndarray, values: np.ndarray) -> Iterator[np.ndarray]:
            keys = pack([number[column] for column in rows.T], lower.shape[:1] * rows.shape[1])
            rank = keys.argsort(kind="stable")
            yield from (keys[rank], values[rank])

        seen = [*keyed(*self._usable(order, as_history=False)[:2])]
        rows, _, backoffs = self._usable(order - 1, as_history=True)
        contexts, weights = keyed(rows[backoffs != 0], backoffs[backoffs != 0])
        return backoff_table(seen[0], seen[1], contexts, weights, lower)

    def _folded(self, lower: Table, written: BackoffTable) -> BackoffTable:
        """The spellings of a word add up. Those of a history count by their own probability."""
        order = len(written.shape)
        shape = (self.size,) * order
        rows, _, backoffs = self._usable(order - 1, as_history=True)
        histories, level, likelihood = list(rows.T), written.lower, np.zeros(len(rows))
        while isinstance(level, BackoffTable):
            likelihood += level.lookup(histories[: len(level.shape)])
            level = level.lower
        likelihood = np.exp(likelihood + level.lookup(histories[:1])) + 1e-300
        contexts, context = np.unique(pack([*self.state[rows.T]], shape[1:]), return_inverse=True)
        share = likelihood / np.bincount(context, likelihood)[context]
        spare = np.log(np.bincount(context, share * np.exp(backoffs)) + 1e-300)
        rank = (own := pack(histories, written.shape[1:])).argsort()
        shares = SparseTable(written.shape[1:], own[rank], share[rank], 1)

        # An entry adds what it has beyond the back-off to its state's backed-off probability.
        cells = unpack(written.seen.packed, written.shape)
        backed_off = np.exp(written.backoff.lookup(cells[:-1]) + written.lower.lookup(cells[1:]))
        weights, seen = shares.lookup(cells[:-1]), np.exp(written.seen.values, dtype=float)
        keys, key = np.unique(pack([self.state[c] for c in cells], shape), return_inverse=True)
        unseen = backoff_table(keys[:0], seen[:0], contexts, spare, lower)
        total = np.exp(unseen.lookup(unpack(keys, shape)), dtype=float)
        total += np.bincount(key, weights * (seen - backed_off), len(keys))
        total = np.maximum(total, np.bincount(key, weights * seen, len(keys)) + 1e-300)
        return backoff_table(keys, np.log(total), contexts, spare, lower)
