"""From the time steps of a CTC network to groups of character choices."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from pgm_post.formats.pages.choices import Group

Frame = Mapping[str, float]  # label to probability; the blank is ""

MOST_LABELS = 10
WEAKEST_LABEL = 1e-5
_WEAKEST_INSERTION = 1e-3
_EDGE = "\0"  # stands for the character before the first and after the last


def collapse(frames: Sequence[Frame]) -> list[Group]:
    """A group for each character of the greedy reading, and one wherever another may be missing.

    A label's score is the CTC probability of the reading with that label in that place, summed over
    all alignments between the peaks of the neighbouring characters, and normalised in the group.
    """
    scaled: list[Frame] = [{_EDGE: 1.0}]
    for frame in frames:  # With the greedy path at 1, long products cannot underflow.
        if top := max(frame.values(), default=0):
            scaled.append({label: value / top for label, value in frame.items() if value})
    scaled.append({_EDGE: 1.0})
    greedy = [max(frame, key=frame.__getitem__) for frame in scaled]
    peaks = [(0, _EDGE)]
    for label, run in groupby(range(1, len(scaled) - 1), greedy.__getitem__):
        if label:
            peaks.append((min(run, key=lambda step: sum(scaled[step].values())), label))
    peaks.append((len(scaled) - 1, _EDGE))

    groups = []
    for index, (step, label) in enumerate(peaks[1:], 1):
        gap = _group(_between(scaled, peaks[index - 1], (step, label)), "")
        if gap[1:] and gap[0][1] < 1 - _WEAKEST_INSERTION:
            groups.append(gap)
        if index + 1 < len(peaks):
            groups.append(_group(_between(scaled, peaks[index - 1], peaks[index + 1]), label))
    return groups


def _between(
    frames: list[Frame], left: tuple[int, str], right: tuple[int, str]
) -> dict[str, float]:
    """The mass of each single label, and of none, between two peaks: CTC's forward recursion."""
    (first, before), (last, after) = left, right
    # For each label: the paths that are in it, in the blanks after it, and in the next character.
    # The label "" is in the character before.
    paths = {"": (1.0, 0.0, 0.0)}
    for frame in [*frames[first + 1 : last], {after: 1.0}]:
        blank, onward = frame.get("", 0.0), frame.get(after, 0.0)
        still, waiting, _ = paths[""]
        for label in frame:
            paths.setdefault(label, (0.0, 0.0, 0.0))
        for label, (inside, behind, beyond) in paths.items():
            # A label can follow itself only across a blank.
            entering = waiting + still * (label != before) if label else 0.0
            paths[label] = (
                (inside + entering) * frame.get(label or before, 0.0),
                (inside + behind) * blank,
                (beyond + behind + inside * ((label or before) != after or after == _EDGE))
                * onward,
            )
    return {label: beyond for label, (_, _, beyond) in paths.items()}


def _group(masses: dict[str, float], own: str) -> Group:
    total = sum(masses.values())
    rivals = [(label, mass / total) for label, mass in masses.items() if label != own]
    rivals = sorted((rival for rival in rivals if rival[1] >= WEAKEST_LABEL), key=lambda r: -r[1])
    return [(own, masses[own] / total), *rivals[: MOST_LABELS - 1]]
