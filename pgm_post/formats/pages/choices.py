"""Lining a recogniser's groups of character choices up with the text that it printed."""

import math
import warnings

from pgm_post.formats.pages.page import Choice

Group = list[Choice]

_LARGEST_TABLE = 250_000


def score(value: str | None, top: float) -> float | None:
    """A score from a file, clamped to the range from 0 to `top`; None if it is no number."""
    try:
        number = float((value or "").replace(",", "."))
    except ValueError:
        return None
    if math.isnan(number):
        return None
    if not 0 <= number <= top:
        warnings.warn(f"confidences outside 0 to {top:g} are clamped", stacklevel=2)
    return min(max(number, 0.0), top)


def aligned(text: str, groups: list[Group], sure: float) -> list[Group]:
    """Groups whose first labels spell `text`, with all other labels in their own order.

    A group that matches no character gets "" first. A character that its group does not list gets
    the group's best score, and one with no group the score `sure`.
    """
    groups = [group for group in groups if group]
    spelling = "".join(group[0][0] for group in groups)
    if not groups or spelling == text or (groups[0][0][0] == " " and spelling[1:] == text):
        return groups
    if len(groups) * len(text) > _LARGEST_TABLE:
        return []
    result = []
    for label, group in _cheapest(text, groups):
        own = next((c for c in group if c[0] == label), None)
        best = max((value for _, value in group), default=sure)
        result.append([own or (label, best), *(c for c in group if c[0] != label)])
    return result


def _cheapest(text: str, groups: list[Group]) -> list[tuple[str, Group]]:
    """An edit-distance alignment in which a group matches any label that it lists."""
    Step = tuple[float, int, int, str]  # the cost so far, the cell before, the label taken
    table: dict[tuple[int, int], Step] = {(0, 0): (0.0, 0, 0, "")}
    for i in range(len(groups) + 1):
        labels = [label for label, _ in groups[i]] if i < len(groups) else []
        for j in range(len(text) + 1):
            moves = [(i, text[j], 1.0)] if j < len(text) else []
            if labels:
                if " " in labels and i == j == 0:  # Tesseract's group for the gap before a word
                    moves.append((1, " ", 0.1))
                moves.append((i + 1, "", 0.2 if "" in labels or " " in labels else 1.0))
                moves += [(i + 1, text[j], 1.2)] if j < len(text) else []
                moves += [
                    (i + 1, label, 0.3 + rank / 100 if rank else 0.0)
                    for rank, label in enumerate(labels)
                    if label and text.startswith(label, j)
                ]
            for row, label, cost in moves:
                cell = (row, j + len(label) if j or label != " " else 0)
                step = (table[i, j][0] + cost, i, j, label)
                if cell not in table or step[0] < table[cell][0]:
                    table[cell] = step
    path, cell = [], (len(groups), len(text))
    while cell != (0, 0):
        _, i, j, label = table[cell]
        path.append((label, groups[i] if i < cell[0] else []))
        cell = (i, j)
    return path[::-1]
