"""ARPA back-off language models, as SRILM and KenLM write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable

from pgm_post.corpus import Arpa
from pgm_post.errors import Error
from pgm_post.formats.text.files import composed, place

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,18})")
_SECTION = re.compile(r"\\([1-9]\d{0,2})-grams:")
_FIELD = re.compile(r"[^ \t]+")  # Other white space, such as U+3000, can be a word.


def read_arpa(lines: Iterable[tuple[int, str]], name: str) -> Arpa:
    """The model in natural logs. An n-gram with no back-off weight has none in `backoffs`."""
    model = Arpa({}, {})
    promised: dict[int, int] = {}
    found: Counter[int] = Counter()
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
                _add(model, _FIELD.findall(line), order)
            except ValueError:
                expected = f"a log probability and {order} word(s)" if order else "ngram N=COUNT"
                raise Error(f"{place(name, number)}: broken ARPA: expected {expected}") from None
            found[order] += 1
    if not ended:
        marker = "\\end\\" if begun else "\\data\\"
        raise Error(f"{name}: no {marker} line; the file is cut short or is not ARPA")
    for order in sorted({1, *promised, *found}):
        if promised.get(order) != found[order]:
            counts = f"{promised.get(order, 'no')} {order}-grams, but there are {found[order]}"
            raise Error(f"{name}: the header promises {counts}")
    return model


def _add(model: Arpa, fields: list[str], order: int) -> None:
    if not order or len(fields) - order not in (1, 2):
        raise ValueError
    words = tuple(fields[1 : order + 1])
    probability, *backoff = map(float, [fields[0], *fields[order + 1 :]])
    if not all(value < 1e3 for value in (probability, *backoff)):  # NaN fails this too.
        raise ValueError
    model.log_probabilities[words] = probability * math.log(10)
    if backoff:
        model.backoffs[words] = backoff[0] * math.log(10)
