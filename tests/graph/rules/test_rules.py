import itertools
import random
import re
import shutil
import string
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from stdnum import ean, isbn, luhn
from stdnum.iso7064 import mod_97_10

import pgm_post
from pgm_post.errors import Error
from pgm_post.graph.rules import automaton, check_rule, rule
from pgm_post.graph.rules._acceptor import Acceptor

ALPHANUMERIC = string.digits + string.ascii_uppercase
NEW_RULE = """
from pgm_post.graph.rules._acceptor import Acceptor

class build(Acceptor):
    def __init__(self, most): self.starts = [most]
    def step(self, left, character): return left if character == "0" else left - 1 if left else None
    def accepts(self, left): return True
"""


def paths(machine, alphabets):
    """The states along every path, so that a string with two paths shows twice."""
    partial = [((), 0)] if machine.fits else []
    for layer, states in zip(machine.layers, alphabets, strict=True):
        assert (np.diff(layer.source) >= 0).all()
        assert set(layer.source) == {state for _, state in partial}
        partial = [
            ((*path, states[layer.symbol[arc]]), layer.target[arc])
            for path, state in partial
            for arc in np.flatnonzero(layer.source == state)
        ]
    return sorted(path for path, _ in partial)


def assert_accepts_exactly(declared, alphabets, obeys, separator=""):
    """In both forms: by length, and character by character from exactly one start."""
    choices, lazy = sorted(itertools.product(*alphabets)), rule(declared)
    expected = [choice for choice in choices if obeys(separator.join(choice))]
    assert paths(automaton(declared, alphabets, separator), alphabets) == expected
    ends = ((c, lazy.read(start, separator.join(c))) for c in choices for start in lazy.starts)
    assert [choice for choice, end in ends if end is not None and lazy.accepts(end)] == expected
    return len(expected)


@pytest.mark.parametrize(
    "pattern",
    [
        r"a*b?",
        r"(a|ab|b)*",
        r"(a*)*1",
        r"[^a]\d{1,2}?|",
        r"^(?:ab|1){2,}$",
        r"a$b|b^a|\Aa1\Z",
        r"(?i)A(?-i:B|a).",
        r"(?x) \w + - \W ?  # a comment",
        r"(?P<name>a|){3}b{0}",
    ],
)
def test_a_pattern_accepts_what_fullmatch_does(pattern):
    found = [
        assert_accepts_exactly({"pattern": pattern}, ["abB1-"] * n, re.compile(pattern).fullmatch)
        for n in range(5)
    ]
    assert any(found)


@pytest.mark.parametrize("separator", ["", " "])
def test_states_of_several_characters_are_joined_before_the_rule_reads_them(separator):
    alphabets = [["a", "ab", "b"], ["b", "bb", "a"], ["a", "ba"]]
    words = ["abba", "abba", "ab bb a", "a b ba", "ab", "aaa", "abbax"]
    assert assert_accepts_exactly({"words": words}, alphabets, words.__contains__, separator) > 1
    pattern = re.compile(r"a ?b+ ?a")
    assert assert_accepts_exactly(
        {"pattern": pattern.pattern}, alphabets, pattern.fullmatch, separator
    )


@pytest.mark.parametrize("length", range(6))
def test_a_word_list_accepts_its_words_of_that_length(length):
    rng = random.Random(0)
    words = {"".join(rng.choices("abcx", k=rng.randint(1, 4))) for _ in range(150)}
    found = assert_accepts_exactly({"words": words}, ["cab"] * length, words.__contains__)
    assert bool(found) == (1 <= length <= 4)


def test_words_share_their_endings():
    words = ["".join(letters) for letters in itertools.product("abc", repeat=6)]
    assert automaton({"words": words}, ["abc"] * 6).arcs == 18


@pytest.mark.parametrize("length", range(5))
def test_luhn_agrees_with_stdnum_and_passes_over_separators(length):
    def obeys(text):
        return text[:1].isdigit() and luhn.is_valid(re.sub("[ -]", "", text))

    assert_accepts_exactly({"checksum": "luhn"}, ["9501678 -A"] * length, obeys)


@pytest.mark.parametrize("length", [8, 12, 13])
def test_ean_agrees_with_stdnum(length):
    rng = random.Random(length)
    alphabets = [rng.sample(string.digits, 2) for _ in range(length)]
    assert assert_accepts_exactly({"checksum": "ean"}, alphabets, ean.is_valid)


@pytest.mark.parametrize("length", [7, 15, 22, 34])
def test_iban_agrees_with_stdnum(length):
    def obeys(text):
        moved = (text[4:] + text[:4]).replace(" ", "").upper()
        return re.match(r"[A-Za-z]{2}\d\d", text) and mod_97_10.is_valid(moved)

    rng = random.Random(length)
    alphabets = ["Gd1", "BE", "28Z", "095"] + [rng.choice(ALPHANUMERIC) for _ in range(length - 4)]
    for position in rng.sample(range(4, length), min(4, length - 4)):
        alphabets[position] = [*rng.sample(ALPHANUMERIC, 2), "q", " "]
    assert assert_accepts_exactly({"checksum": "iban"}, alphabets, obeys)


ISBN_10 = {"weights": range(10, 0, -1), "modulus": 11, "values": {"X": 10}}
ISBN_13 = {"weights": [1, 3] * 6 + [1], "modulus": 10}


@pytest.mark.parametrize("text", ["080442957X", "0-8044-2957-X", "9780306406157"])
def test_weights_agree_with_stdnum_at_either_length(text):
    alphabets = [c + "3" if i > 3 and c.isdigit() and c != "3" else c for i, c in enumerate(text)]
    assert assert_accepts_exactly({"checksum": [ISBN_10, ISBN_13]}, alphabets, isbn.is_valid)
    assert not any(map(rule({"checksum": ISBN_10}).allows, ["", "0" * 9, "0" * 11, "A" + "0" * 9]))


@pytest.mark.parametrize("separator", ["", " "])
@pytest.mark.parametrize(
    "declared",
    [
        {"words": ["", "A", "AB1", "AB10", "A B", "1 0 1", "101", "10", "B-"]},
        {"pattern": r"(A|AB|[\d ])*-?"},
        {"checksum": "luhn"},
        {"checksum": "iban"},
        {"checksum": {"weights": [3, 0, -1], "modulus": 2, "values": [{"A": 1}, {}, {"-": 1}]}},
    ],
)
def test_the_two_forms_agree_on_random_alphabets(declared, separator):
    rng, lazy, found = random.Random(0), rule(declared), 0
    for _ in range(60):
        labels = [*"AB0189 -", *rng.choice([[], ["", "AB", "10", "AB18"]])]
        alphabets = [rng.sample(labels, 4) for _ in range(rng.randrange(5))]
        if declared == {"checksum": "iban"}:
            header = [["GB82", "NO93"]] if separator else ["AB", "NO", "189", "023"]
            alphabets = header + alphabets[:2]
        found += assert_accepts_exactly(declared, alphabets, lazy.allows, separator)
        derived = Acceptor.automaton(lazy, alphabets)
        assert paths(derived, alphabets) == paths(lazy.automaton(alphabets), alphabets)
    assert found


def test_a_new_rule_is_one_file(tmp_path):
    package = tmp_path / "pgm_post"
    shutil.copytree(
        Path(pgm_post.__file__).parent, package, ignore=shutil.ignore_patterns("models")
    )
    (package / "graph" / "rules" / "most_ones.py").write_text(NEW_RULE)
    code = "import pgm_post as pp, torch\ng = pp.chain(4, '01', order=0)\n"
    code += "g.add_node('rule', most_ones=1)\n"
    code += "print(pp.compile(g).log_partition(torch.zeros(1, 4, 2)).exp().item())"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert float(run.stdout or 0) == pytest.approx(5), run.stderr


def test_a_pattern_reads_any_amount_of_text():
    lazy, rng = rule({"pattern": "(0?){200}[01]*1[01]{16}"}), random.Random(0)
    assert lazy.allows("".join(rng.choices("01", k=60_000)) + "1" + "0" * 16)


def test_the_longest_iban_needs_97_states_for_each_count_of_letters_to_come():
    machine = automaton({"checksum": "iban"}, [ALPHANUMERIC] * 34)
    assert max(layer.source.max() + 1 for layer in machine.layers) <= 97 * 30


def test_knowing_the_length_tames_a_pattern_that_looks_far_back():
    assert automaton({"pattern": "[01]*1[01]{40}"}, ["01"] * 80).arcs == 159


def test_a_pattern_that_blows_up_is_refused():
    with pytest.raises(Error, match="needs over 50,000 states"):
        automaton({"pattern": ".*1.{20}1.*"}, ["01"] * 60)
    with pytest.raises(Error, match="too many ways"):
        automaton({"pattern": "(0?){5000}"}, ["01"])


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"pattern": r"(a)\1"}, "back-reference"),
        ({"pattern": r"(?!0)\d"}, "look-ahead"),
        ({"pattern": r"\ba"}, "word boundary"),
        ({"pattern": "a*+"}, "possessive"),
        ({"pattern": "[a"}, "no regular expression"),
        ({"pattern": "(" * 2000 + ")" * 2000}, "no regular expression"),
        ({"pattern": "((){1000}){1000}"}, "needs over"),
        ({"pattern": re.compile("a")}, "must be a string"),
        ({"checksum": "lunh"}, "did you mean 'luhn'"),
        ({"checksum": 11}, "a name, a dict"),
        ({"checksum": {"weights": [1], "modulo": 11}}, "did you mean 'modulus'"),
        ({"checksum": {"weights": [1.5], "modulus": 11}}, "`weights` must"),
        ({"checksum": {"weights": [1]}}, "`modulus` must"),
        ({"checksum": ISBN_10 | {"values": {"XX": 1}}}, "`values` must"),
        ({"checksum": ISBN_10 | {"values": [{}]}}, "`values` must"),
        ({"checksum": [ISBN_10, ISBN_10]}, "different lengths"),
        ({"words": "cat"}, "list of strings"),
        ({"words": [1]}, "list of strings"),
        ({"words": []}, "empty"),
        ({"words": ["a"], "pattern": "a"}, "its own node"),
    ],
)
def test_a_wrong_rule_is_refused_by_name(attributes, cause):
    with pytest.raises(Error, match=f"^node 'rule': .*{cause}"):
        check_rule("rule", attributes)
