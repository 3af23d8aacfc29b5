"""ARPA back-off language models, as SRILM and KenLM write them."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pgm_post.corpus import Grams, IndexedArpa
from pgm_post.errors import Error
from pgm_post.formats.text.files import composed, place

_TEN = math.log(10)
_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,18})")
_SECTION = re.compile(r"\\([1-9]\d{0,2})-grams:")
_FIELD = re.compile(r"[^ \t]+")  # Other white space, such as U+3000, can be a word.


def read_arpa(lines: Iterable[tuple[int, str]], name: str) -> IndexedArpa:
    """The model in natural logs, in flat arrays that take less room than the file."""
    words: dict[str, int] = {}
    rows: dict[int, array] = defaultdict(lambda: array("i"))
    values: dict[int, array] = defaultdict(lambda: array("f"))
    promised: dict[int, int] = {}
    order, begun, ended = 0, False, False
    for number, raw in lines:
        line = composed(raw).strip(" \t")
        if not line or not begun or ended:  # Anything may precede \data\ and follow \end\.
            begun = begun or line == "\\data\\"
        elif line == "\\end\\":
            ended = True
        elif section := _SECTION.fullmatch(line):
            order = int(section[1])
        elif not order and (count := _COUNT.fullmatch(line)):
            promised[int(count[1])] = int(count[2])
        else:
            try:
                fields = _FIELD.findall(line)
                values[order].extend(_scores(fields, order))
            except ValueError:
                expected = f"a log probability and {order} word(s)" if order else "ngram N=COUNT"
                raise Error(f"{place(name, number)}: broken ARPA: expected {expected}") from None
            rows[order].extend(
                [words.setdefault(word, len(words)) for word in fields[1 : order + 1]]
            )
    if not ended:
        marker = "\\end\\" if begun else "\\data\\"
        raise Error(f"{name}: no {marker} line; the file is cut short or is not ARPA")
    for order in sorted({1, *promised, *values}):
        if promised.get(order) != (found := len(values[order]) // 2):
            counts = f"{promised.get(order, 'no')} {order}-grams, but there are {found}"
            raise Error(f"{name}: the header promises {counts}")
    orders = [
        Grams(np.asarray(rows[n]).reshape(-1, n), *np.asarray(values[n]).reshape(-1, 2).T)
        for n in range(1, max(filter(rows.get, rows), default=1) + 1)
    ]
    return IndexedArpa(list(words), orders)


def _scores(fields: list[str], order: int) -> tuple[float, float]:
    """The log probability, and the back-off weight or 0."""
    if not order or len(fields) - order not in (1, 2):
        raise ValueError
    probability, backoff = float(fields[0]), float(fields[-1]) if fields[order + 1 :] else 0
    if not (probability < 1e3 and backoff < 1e3):  # NaN fails this too.
        raise ValueError
    return probability * _TEN, backoff * _TEN
