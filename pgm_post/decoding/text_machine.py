"""A graph over a closed alphabet as one weighted automaton, for texts of any length."""

from itertools import count, product

import numpy as np
import torch

from pgm_post.decoding.constraints import by_rules
from pgm_post.decoding.steps import END, FIRST, Step, steps_of
from pgm_post.engine.batches import widest_float
from pgm_post.engine.ctc import Machine
from pgm_post.model_parts import Parts

_MOST_CHOICES = 1 << 20  # scored in one step


def text_machine(parts: Parts, device: torch.device, most: int) -> Machine | None:
    """None if it has over `most` states, or a text leaves hidden states open.

    A state is a row of each rule's state and the variables that later steps need.
    """
    assert parts.alphabet is not None
    structure, symbols = parts.structure, len(parts.alphabet)
    steps = steps_of(parts, parts.factors)
    rules = list(by_rules(parts, [("", state) for state in parts.alphabet.states], 1))
    boundary = [parts.sizes[node] for node, _ in steps[FIRST].before]
    starts = [(*own, *boundary) for own in product(*(range(n) for n, _ in rules))]
    numbers = {(0, *start): at for at, start in enumerate(starts)}
    frontier, levels = np.array(starts, np.int64), []
    for position in count():
        shape = len(frontier), symbols
        after, weight = np.zeros(shape, np.int64), np.full(shape, -np.inf)
        history, final = frontier[:, len(rules) :], np.zeros(len(frontier))
        for column, (_, advance) in enumerate(rules):
            final[advance(frontier[:, column], np.full(len(final), symbols)) < 0] = -np.inf
        if structure.repeat:
            ends = np.array([[parts.sizes[node] for node in steps[END].writes]])
            final += _scored(steps[END], history, ends)[0][:, 0]
        levels.append((after, weight, final))
        if not structure.repeat and FIRST + position == len(steps):
            break
        step = steps[FIRST + position * (not structure.repeat)]
        sizes = [parts.sizes[node] for node in step.writes]
        if len(frontier) * np.prod(sizes, dtype=float) > _MOST_CHOICES:
            return None
        choices = np.indices(sizes).reshape(len(sizes), -1).T
        scores, kept = _scored(step, history, choices)
        source, choice = np.nonzero(scores > -np.inf)
        symbol = parts.alphabet.index(parts.vocabularies[step.writes[0]].states)[choices[choice, 0]]
        states = [advance(frontier[source, at], symbol) for at, (_, advance) in enumerate(rules)]
        phase = np.full(len(source), (position + 1) * (not structure.repeat))
        rows = np.stack([phase, *states, *(column[source, choice] for column in kept)], 1)
        allowed = (rows >= 0).all(1)
        move, known = (source[allowed], symbol[allowed]), len(numbers)
        keys = list(map(tuple, rows[allowed].tolist()))
        after[move] = targets = [numbers.setdefault(key, len(numbers)) for key in keys]
        if (after[move] != targets).any() or len(numbers) > most:
            return None
        np.logaddexp.at(weight, move, scores[source, choice][allowed])
        if len(numbers) == known:
            break
        frontier = np.array(list(numbers)[known:], np.int64)[:, 1:]
    after, weight, final = map(np.concatenate, zip(*levels, strict=True))
    numbered = map(torch.tensor, (np.arange(len(starts)), after.T.copy()))
    scored = (torch.tensor(one, dtype=widest_float(device)) for one in (weight.T.copy(), final))
    return Machine._make(tensor.to(device) for tensor in (*numbered, *scored))


def _scored(step: Step, history: np.ndarray, choices: np.ndarray) -> tuple[np.ndarray, list]:
    """[history, choice]: the step's score, and each variable that it hands on."""
    cells = {variable: history[:, at, None] for at, variable in enumerate(step.before)}
    cells |= {(node, 0): choices[None, :, at] for at, node in enumerate(step.writes)}
    scores = np.zeros((len(history), len(choices)))
    for factor in (*step.local, *step.links):
        scores += factor.lookup([cells[variable] for variable in factor.scope])
    return scores, [np.broadcast_to(cells[variable], scores.shape) for variable in step.after]
