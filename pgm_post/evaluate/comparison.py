"""Structures side by side: fitted alike, calibrated alike, and tested on the same lattices."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import networkx as nx
from tqdm import tqdm

from pgm_post.arguments import as_corpus, checked_top
from pgm_post.corpus import Corpus, Example
from pgm_post.errors import Error, did_you_mean
from pgm_post.evaluate.evaluation import LeftOut, Records, as_records, labelled, nothing_to_measure
from pgm_post.evaluate.metrics import LEVELS
from pgm_post.evaluate.ranking import RECOGNISER, Comparison, failures, rank
from pgm_post.evaluate.trial import Trial
from pgm_post.graph.attributes import is_whole
from pgm_post.graph.structure import Structure, parse
from pgm_post.lattice import FIELD_SEPARATOR, Lattice
from pgm_post.model import Model, compile, fit


def compare(
    graphs: Mapping[str, nx.Graph | Model],
    *,
    train: Any = None,
    test: Records,
    calibration: Records | None = None,
    weights: Sequence[float] | None = None,
    folds: int | None = None,
    top: int = 2,
    per: str | None = None,
    ignore_context: bool = False,
    progress: bool = False,
) -> Comparison:
    """Rank graphs and fitted models, and the recogniser alone, by their accuracy on `test`.

    Graphs are fitted to `train` and `weights`, as by `fit`; all are calibrated on `calibration`.
    With `folds`, each fold of `test` is decoded after the other folds have joined both.
    Accuracy is `per` "record", "unit" or "position": by default per unit for templates that learn
    their vocabulary, as sentence models do, and otherwise per record. A structure that fails is
    named in the result's `failed`, and the others go on.
    """
    entrants = _Entrants(graphs)
    structures = []
    for name, subject in entrants.left():
        with entrants.trying(name):
            structures.append(subject.structure if isinstance(subject, Model) else parse(subject))
    level, top = _level(per, structures), checked_top(top)
    if train is None and weights is not None:
        raise Error("`weights` belong to the examples in `train`, and there are none")
    corpus = None if train is None else as_corpus(train, weights, *(s.graph for s in structures))
    known: list[Any] | None = None if calibration is None else list(as_records(calibration))
    left_out = LeftOut()
    lattices = list(labelled(test, left_out, ignore_context))
    if not lattices:
        raise nothing_to_measure(left_out)

    separator, uncounted = _counting(structures, lattices[0])
    trials = {name: Trial(separator, top, uncounted) for name in (*map(str, graphs), RECOGNISER)}
    rounds = _rounds(lattices, folds)
    models: dict[str, Model] = {}
    steps = len(rounds) * len(trials)
    with tqdm(total=steps, unit="model", leave=False, disable=None if progress else True) as bar:
        for lent, held_out in rounds:
            examples = _with_truths(corpus, lent)
            scans = [*(known or ()), *lent] if lent else known
            for name, subject in entrants.left():
                with entrants.trying(name):
                    models[name] = _ready(subject, examples, scans)
                    trials[name].run(models[name], held_out)
                bar.update()
            first = models[entrants.left()[0][0]]
            trials[RECOGNISER].run_recogniser(first, held_out, scans or ())
            bar.update()
    for name, _ in entrants.left():
        if all(faults := [outcome.fault for outcome in trials[name].outcomes.values()]):
            with entrants.trying(name):
                raise Error(f"no sound record: {faults[0]}")
    models = {name: models[name] for name, _ in entrants.left()}
    trials = {name: trials[name] for name in (*models, RECOGNISER)}
    return replace(rank(trials, models, level, left_out), failed=entrants.failed)


class _Entrants:
    """The structures by name. One that fails drops out, and the last to fail raises."""

    def __init__(self, graphs: Mapping[str, nx.Graph | Model]) -> None:
        if not isinstance(graphs, Mapping) or not graphs:
            raise Error('compare takes graphs or models by name, such as {"chain": graph}')
        if len({RECOGNISER, *map(str, graphs)}) <= len(graphs):
            raise Error(f"every structure needs a name of its own, other than {RECOGNISER!r}")
        self._subjects = {str(name): subject for name, subject in graphs.items()}
        self.failed: dict[str, str] = {}

    def left(self) -> list[tuple[str, nx.Graph | Model]]:
        return [entry for entry in self._subjects.items() if entry[0] not in self.failed]

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        try:
            yield
        except (Error, MemoryError) as error:
            self.failed[name] = "out of memory" if isinstance(error, MemoryError) else str(error)
            if not self.left():
                raise Error("; ".join(failures(self.failed))) from None


def _counting(structures: Sequence[Structure], lattice: Lattice) -> tuple[str, str]:
    """What parts the units, and what is not counted: a model of characters may skip spaces."""
    if lattice.fields is not None:
        return FIELD_SEPARATOR, ""
    separators = {structure.separator for structure in structures} - {FIELD_SEPARATOR}
    if len(separators) < 2:
        return "".join(separators), ""
    if not lattice.frames and lattice.unit != "character":
        raise Error("a model of spaced words cannot be compared with one of characters")
    return "", " \n"


def _level(per: str | None, structures: Sequence[Structure]) -> str:
    if per is None:
        sentences = any(s.repeat and s.states[s.observed[0]] is None for s in structures)
        return "unit" if sentences else "record"
    if per not in LEVELS:
        raise Error(f"accuracy cannot be per {per!r}; {did_you_mean(per, LEVELS)}")
    return per


def _rounds(
    lattices: list[Lattice], folds: int | None
) -> list[tuple[list[Lattice], dict[int, Lattice]]]:
    """The test lattices that each round may learn from, and those that it decodes."""
    if folds is None:
        return [([], dict(enumerate(lattices)))]
    if not is_whole(folds) or not 2 <= folds <= len(lattices):
        limit = f"the number of test records, {len(lattices):,}"
        raise Error(f"folds must be a whole number from 2 to {limit}, not {folds!r}")
    rounds = []
    for fold in range(folds):
        lent = [lattice for number, lattice in enumerate(lattices) if number % folds != fold]
        rounds.append((lent, {n: lattices[n] for n in range(fold, len(lattices), folds)}))
    return [*rounds, (lattices, {})]  # The models that are handed back have seen everything.


def _with_truths(corpus: Corpus | None, lattices: Sequence[Lattice]) -> Corpus | None:
    if not lattices:
        return corpus
    corpus = corpus or Corpus()
    examples = list(corpus.examples)
    for lattice in lattices:
        certain = {name: value for name, value in lattice.context.items() if isinstance(value, str)}
        text, values = ("", lattice.truth) if lattice.fields else (lattice.truth, {})
        values = {str(name): str(value) for name, value in values.items()}
        examples.append(Example(text, fields=certain | values, place=lattice.place))
    return replace(corpus, examples=examples)


def _ready(subject: nx.Graph | Model, corpus: Corpus | None, calibration: list | None) -> Model:
    if not isinstance(subject, Model):
        subject = compile(subject) if corpus is None else fit(subject, corpus)
    return subject if calibration is None else subject.calibrate(calibration)
