"""The likeliest tables of an undirected template, given the length of each sentence."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.elimination import Elimination
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.errors import Error
from pgm_post.graph.unroll import unroll
from pgm_post.learn import em
from pgm_post.learn.counts import Scope, Text
from pgm_post.model_parts import Parts

_ROUNDS, _TRIAL_ROUNDS = 150, 15
_VARIANCE = 10.0  # of the normal prior on each cell
_LONGEST = 100  # steps; a longer sentence is cut into pieces


def fit_repeated_field(
    parts: Parts, scopes: Sequence[Scope], text: Text
) -> tuple[list[Factor], list[float]]:
    """A factor for each scope, beside those of `parts`, and the log likelihood by round.

    L-BFGS climbs the gradient, which is the expected counts in the text less those in the model.
    """
    from scipy.optimize import minimize

    field = _Field(parts, scopes, text)
    ends = np.cumsum([np.prod(text.shape(scope)) for scope in scopes])
    # Steps are scaled by the curvature, which is about a cell's count.
    scale = (field.gradients(np.zeros(ends[-1]))[1] + 1 / _VARIANCE + 1) ** -0.5

    def climb(start: np.ndarray, history: list[float], rounds: int) -> tuple[np.ndarray, list]:
        latest, total = 0.0, float(text.weight[text.offset == 0].sum())

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal latest
            cells = scaled * scale
            latest, seen, modelled = field.gradients(cells)
            slope = (cells / _VARIANCE + modelled - seen) * scale
            return cells @ cells / (2 * _VARIANCE) - latest, slope

        def note(_: np.ndarray) -> None:
            history.append(latest / total)

        options = {"maxiter": rounds, "ftol": 1e-7}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", callback=note, options=options)
        return found.x, history or [latest / total]

    start, history = np.zeros(ends[-1]), list[float]()
    if any(len({*text.states[node]} - {-1, size}) < size for node, size in field.unobserved):
        noise = np.random.default_rng(0).normal(size=(em.STARTS, ends[-1]))
        trials = (climb(cells / scale, [], _TRIAL_ROUNDS) for cells in noise)
        start, history = max(trials, key=lambda trial: trial[1][-1])
    scaled, history = climb(start, history, _ROUNDS)
    tables = np.split((scaled * scale).astype(np.float32), ends[:-1])
    fitted = zip(scopes, tables, strict=True)
    return [Factor(s, DenseTable(table.reshape(text.shape(s)))) for s, table in fitted], history


class _Field:
    """One layout serves all lengths: past its boundary, a sentence takes a state that scores 0."""

    def __init__(self, parts: Parts, scopes: Sequence[Scope], text: Text) -> None:
        self.parts, self.shapes = parts, [text.shape(scope) for scope in scopes]
        self.unobserved = [i for i in parts.sizes.items() if i[0] not in parts.structure.observed]
        self.given = [torch.tensor(factor.dense()).double() for factor in parts.factors]
        every = [*scopes, *(factor.scope for factor in parts.factors)]
        rows, weights = _sentences(text)
        lengths = (rows[parts.structure.observed[0]] >= 0).sum(1) - 1
        steps = lengths.max() + 1
        self.layout = unroll(parts.structure, every, steps)
        self.layout.placements[:] = [p for p in self.layout.placements if p.time < steps]
        self.plan = self.layout.plan({node: size + 2 for node, size in parts.sizes.items()})
        self.plan.check(parts.structure.memory)

        inside = np.arange(_LONGEST + 1) <= lengths[:, None]
        open_ = np.any([(states < 0) & inside for states in rows.values()], axis=(0, 2))
        self.open = self._cells(rows, lengths)[open_], weights[open_]
        each, which = np.unique(lengths, return_inverse=True)
        nothing = {node: np.full((len(each), _LONGEST + 1), -1) for node in rows}
        self.free = self._cells(nothing, each), np.bincount(which, weights)
        whole = inside & ~open_[:, None]
        states = {node: states[whole] for node, states in rows.items()}
        offset, weight = np.nonzero(whole)[1], weights[np.nonzero(whole)[0]]
        labelled = Text(states, {}, text.boundary, offset, weight, offset)
        counts = [np.zeros(text.shape(scope)) for scope in every]
        for table, scope in zip(counts, every, strict=True):
            np.add.at(table, tuple(labelled.windows(scope, states).T), weight)
        self.counts = np.concatenate([table.ravel() for table in counts[: len(scopes)]])
        given = zip(counts[len(scopes) :], self.given, strict=True)
        self.constant = sum(float(n[n > 0] @ table.numpy()[n > 0]) for n, table in given)

    def gradients(self, cells: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log likelihood, and the cells' expected counts in the text and in the model."""
        (clamped, seen), (free, modelled) = (self._sum(cells, *x) for x in (self.open, self.free))
        likelihood = self.constant + self.counts @ cells + clamped - free
        if not np.isfinite(likelihood):
            raise Error("the graph's own tables forbid some of the training examples")
        return float(likelihood), self.counts + seen, modelled

    def _cells(self, rows: Mapping[Hashable, np.ndarray], lengths: np.ndarray) -> np.ndarray:
        """[sentence, variable]: the state, or -1 for any."""
        columns = []
        for node, time in zip(self.layout.nodes, self.layout.times, strict=True):
            after = self.parts.sizes[node] + (time > lengths)
            columns.append(np.where(time < lengths, rows[node][:, time], after))
        return np.stack(columns, axis=1)

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _sum(
        self, values: np.ndarray, cells: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The weighted log partitions of some sentences, and the gradient."""
        flat = torch.tensor(values, requires_grad=True)
        flat.grad, total = torch.zeros_like(flat), 0.0
        sizes, memory = np.array(self.plan.sizes), self.parts.structure.memory
        variable = np.repeat(np.arange(len(sizes)), sizes)
        state = np.concatenate([np.arange(size) for size in sizes])
        step = max(1, memory // (64 * self.plan.operations))
        for at in range(0, len(cells), step):
            given = cells[at : at + step, variable]
            allowed = np.where(given < 0, state < sizes[variable] - 2, given == state)
            engine = Elimination(self.plan, self._placed(flat), memory)
            totals = engine.log_partition(torch.from_numpy(allowed).double().log())
            (part := totals @ torch.from_numpy(weights[at : at + step])).backward()
            total += part.item()
        return total, flat.grad.numpy()

    def _placed(self, flat: Tensor) -> list[Tensor]:
        pieces = flat.split([int(np.prod(shape)) for shape in self.shapes])
        tables = [*map(torch.reshape, pieces, self.shapes), *self.given]
        tables = [torch.nn.functional.pad(table, (0, 1) * table.ndim) for table in tables]
        return [
            tables[factor][tuple(-2 if axis is None else slice(None) for axis in axes)]
            if None in axes
            else tables[factor]
            for factor, _, axes in self.layout.placements
        ]


def _sentences(text: Text) -> tuple[dict[Hashable, np.ndarray], np.ndarray]:
    """Each node's states [sentence, step], with the boundary and then -1; and the weights."""
    inside = text.written != ""
    step = text.offset[inside] % _LONGEST
    sentence = np.cumsum(step == 0) - 1
    lengths, rows = np.bincount(sentence), {}
    for node, states in text.states.items():
        rows[node] = np.full((len(lengths), _LONGEST + 1), -1)
        rows[node][sentence, step] = states[inside]
        rows[node][np.arange(len(lengths)), lengths] = text.boundary[node]
    return rows, text.weight[inside][step == 0]
