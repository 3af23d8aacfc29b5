"""One structure's results on the test lattices, record by record, so that they can be paired."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter

import networkx as nx

from pgm_post.evaluate.metrics import first_choice, is_truth, less, mark, position_separator
from pgm_post.evidence.raw_scores import units
from pgm_post.lattice import Lattice, Reading, Readings
from pgm_post.model import Model, compile, fit


@dataclass(frozen=True, slots=True)
class Outcome:
    """`counts` and `errors` have an entry for each level. `fault` says why a record is bad."""

    counts: tuple[int, ...]
    errors: tuple[int, ...]
    probability: float | None
    in_top: bool
    log_truth: float
    fault: str | None


@dataclass
class Trial:
    """Outcomes by the number of their record. `separator` splits a text into its units.

    The `uncounted` marks are left out of truths and readings alike.
    """

    separator: str
    top: int
    uncounted: str = ""
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    seconds: float = 0.0

    def run(self, model: Model, test: Mapping[int, Lattice]) -> None:
        lattices = [model.decoder.prepared(lattice) for lattice in test.values()]
        for result in zip(test, lattices, *self._decode(model, lattices), strict=True):
            self._note(*result)

    def run_recogniser(
        self, like: Model, test: Mapping[int, Lattice], calibration: Iterable[Lattice]
    ) -> None:
        """The recogniser's first choices, on the positions that the model `like` reads."""
        lattices = [like.decoder.prepared(lattice) for lattice in test.values()]
        if not lattices:
            return
        between = position_separator(lattices[0], self.separator)
        between = self.separator if lattices[0].frames else between
        model = _without_tables(
            between, like.structure.fields, map(like.decoder.prepared, calibration)
        )
        decoded = self._decode(
            model, [one if one.frames else replace(one, unit=None) for one in lattices]
        )
        for number, lattice, readings, score in zip(test, lattices, *decoded, strict=True):
            if readings:  # Of equal scores the decoder may prefer another.
                text = less(first_choice(lattice, self.separator), like.decoder.skipped(lattice))
                first = Reading(text, readings[0].probability)
                others = [reading for reading in readings if reading.text != first.text]
                readings = Readings([first, *others][: self.top])
            self._note(number, lattice, readings, score)

    def _decode(
        self, model: Model, lattices: Sequence[Lattice]
    ) -> tuple[list[Readings], list[float]]:
        list(model.decode(lattices[:1], self.top))  # Loading kernels is no part of the time.
        start = perf_counter()
        results = list(model.decode(lattices, self.top))
        self.seconds += perf_counter() - start
        return results, model.decoder.score(lattices, [lattice.truth or "" for lattice in lattices])

    def _note(self, number: int, lattice: Lattice, readings: Readings, log_truth: float) -> None:
        lattice = replace(lattice, truth=less(lattice.truth, self.uncounted))
        texts = [less(reading.text, self.uncounted) for reading in readings]
        marks = mark(lattice, texts[0] if texts else None, self.separator)
        self.outcomes[number] = Outcome(
            counts=tuple(len(level.right) for level in marks),
            errors=tuple(level.errors for level in marks),
            probability=readings[0].probability if readings else None,
            in_top=any(is_truth(lattice, text, self.separator) for text in texts),
            log_truth=log_truth,
            fault=readings.reason if readings.malformed else None,
        )


def _without_tables(
    separator: str, fields: Sequence[Hashable], calibration: Iterable[Lattice]
) -> Model:
    """Its vocabulary is open, so calibration treats all labels alike and keeps their order."""
    graph: nx.DiGraph = nx.DiGraph(repeat=not fields)
    graph.add_nodes_from(fields, field=True)
    graph.add_nodes_from(["label"] * (not fields), unit="word" if separator else "character")
    model = compile(graph) if fields else fit(graph, ["a"]).replace(learned=[])
    aligned = [
        replace(lattice, unit=None)
        for lattice in calibration
        if lattice.truth and len(units(lattice.truth, separator)) == len(lattice.positions)
    ]
    return model.calibrate(aligned) if aligned else model
