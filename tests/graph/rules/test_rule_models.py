"""Rules through the whole engine: the bundled models, and rules beside learned edges."""

import datetime
import itertools
import json
import math
import random
import re
import string

import networkx as nx
import numpy as np
import pytest
import torch
from stdnum import iban, isbn, luhn, numdb
from stdnum.iso7064 import mod_97_10

import pgm_post as pp
from pgm_post.cli.common import open_model
from pgm_post.formats.graphs.graph_file import write_graph
from pgm_post.graph.rules import Rule, arranged, rule
from training.models import rules

PASSPORT = "L898902C36UTO7408122F1204159ZE184226B<<<<<10"  # the specimen of ICAO Doc 9303


@pytest.fixture(scope="module")
def models():
    return {name: pp.load(name) for name in rules.DESCRIPTIONS}


def is_date(text):
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def is_phone(text):
    reserved = text[1] == "9" or text[:2] in ("37", "96")
    return not reserved and all(c[0] > "1" and c[1:] != "11" for c in (text[:3], text[3:6]))


def is_vin(text):
    values = ["0123456789.ABCDEFGH..JKLMN.P.R..STUVWXYZ".index(c) % 10 for c in text]
    total = np.dot(values, [8, 7, 6, 5, 4, 3, 2, 10, 0, 9, 8, 7, 6, 5, 4, 3, 2])
    return text[8] == "0123456789X"[total % 11]


def has_iban_form(text):
    return iban.is_valid(text, check_country=False) and "02" <= text[2:4] <= "98"


def allows(model, text):
    return model.log_partition(evidence_for(model, [{c: 0.0} for c in text])[0]).isfinite().item()


def is_iban(text):
    return re.match(r"[A-Z]{2}\d\d", text) and mod_97_10.is_valid(text[4:] + text[:4])


def evidence_for(model, positions):
    """Log scores that rule out whatever a position does not list."""
    states = next(iter(model.vocabularies.values())).states
    scores = [[position.get(state, -math.inf) for state in states] for position in positions]
    return torch.tensor([scores], dtype=torch.float64), states


def certain(text):
    return pp.Lattice([[(character, 0.99)] for character in text])


@pytest.mark.parametrize(
    ("name", "text", "doubtful", "obeys"),
    [
        ("card-number", "4222222222222", 5, luhn.is_valid),
        ("card-number", "6759649826438453011", 6, luhn.is_valid),
        ("iban", "NO9386011117947", 7, has_iban_form),
        ("iban", "LC55HEMM000100010012001200023015", 7, has_iban_form),
        ("isbn", "080442957X", 6, isbn.is_valid),
        ("isbn", "9780306406157", 6, isbn.is_valid),
        ("vin", "1M8GDM9AXKP042788", 7, is_vin),
        ("date", "2000-02-29", 8, is_date),
        ("phone", "3715120199", 7, is_phone),
    ],
)
def test_best_readings_and_their_total_match_enumeration(models, name, text, doubtful, obeys):
    rng, model = random.Random(1), models[name]
    _, states = evidence_for(model, [])
    positions = [{character: 0.0} for character in text]
    for position in rng.sample(positions, doubtful):
        position.update({state: -3 * rng.random() for state in [*position, *rng.sample(states, 2)]})
    scores = {
        "".join(choice): sum(map(dict.get, positions, choice))
        for choice in itertools.product(*positions)
        if obeys("".join(choice))
    }
    evidence, _ = evidence_for(model, positions)
    best = ["".join(states[i] for i in row) for row in model.best(evidence, top=3).states[0]]
    assert best[: len(scores)] == sorted(scores, key=scores.get, reverse=True)[:3]
    total = np.logaddexp.reduce(list(scores.values()))
    assert model.log_partition(evidence).item() == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "length", "count"),
    [
        ("date", 10, datetime.date.max.toordinal()),
        ("phone", 10, (792 - 80 - 20) * 792 * 10**4),
        ("card-number", 19, 10**18),
        ("iban", 15, 10**11),
        ("iban", 32, 26**4 * 36**24),
        ("isbn", 10, 10**9),
        ("isbn", 13, 2 * 10**9),
        ("vin", 17, 33**16),
    ],
)
def test_with_every_candidate_everywhere_the_sum_counts_the_strings(models, name, length, count):
    flat = torch.zeros_like(evidence_for(models[name], [{}] * length)[0])
    assert models[name].log_partition(flat).item() == pytest.approx(math.log(count), abs=1e-7)


def test_every_month_end_agrees_with_datetime(models):
    years = ["0000", "0001", "0004", "0400", "1900", "1996", "2000", "2023", "2024", "2100"]
    days = [0, 1, 28, 29, 30, 31, 32]
    texts = [f"{y}-{m:02}-{d:02}" for y in years for m in range(14) for d in days]
    evidence = [evidence_for(models["date"], [{c: 0.0} for c in text])[0] for text in texts]
    accepted = models["date"].log_partition(torch.cat(evidence)).isfinite()
    assert accepted.tolist() == list(map(is_date, texts))


@pytest.mark.parametrize(
    ("name", "written", "read"),
    [
        ("card-number", "4111 1111-1111 1111", "4111111111111111"),
        ("iban", "gb82 West 1234 5698 7654 32", iban.validate("GB82WEST12345698765432")),
        ("phone", "(716) 555-0142", "7165550142"),
        ("isbn", "0-8044-2957-x", "080442957X"),
        ("isbn", "978-0-306-40615-7", "9780306406157"),
        ("vin", "1m8gdm9axkp042788", "1M8GDM9AXKP042788"),
        ("mrz", PASSPORT.lower(), PASSPORT),
        ("date", "2024-02-29", "2024-02-29"),
        ("date", "2024/02/29", "2024-02-29"),
    ],
)
def test_fields_are_read_as_people_write_them(models, name, written, read):
    (readings,) = models[name].decode([certain(written)])
    assert readings[0].text == read
    assert readings[0].probability > 0.9


@pytest.mark.parametrize(
    ("name", "lengths"),
    [("card-number", [0, 12, 20]), ("iban", [3, 14, 35]), ("date", [8]), ("phone", [7, 11])],
)
def test_no_reading_fits_a_wrong_length(models, name, lengths):
    for readings in models[name].decode([certain("2" * length) for length in lengths]):
        assert readings == []
        assert readings.reason


@pytest.mark.parametrize("name", rules.DESCRIPTIONS)
def test_the_bundled_models_are_what_the_recipe_builds(models, name):
    built = rules.build(name)
    assert nx.utils.graphs_equal(models[name].graph, built.graph)
    assert models[name].card == built.card


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("phone", "2025550123 2905550123 3705550123 9605550123 4115550123"),
        ("card-number", "4111111111111111 4111111111111112"),
        ("iban", "DE40123456780000123456 DE241234567800001234 DE7812345678000012345O"),
        ("iban", "DE40123456780000123456 QQ81123456780000123456 DE00123456780000123012"),
    ],
)
def test_a_reading_forced_against_clear_evidence_is_not_accepted(command, tmp_path, name, texts):
    records = (json.dumps({"positions": [[c] for c in text]}) for text in texts.split())
    (path := tmp_path / "scans.jsonl").write_text("\n".join(records))
    valid, *forced = map(json.loads, command("decode", name, path)[1].splitlines())
    assert valid["accepted"] and valid["readings"][0]["probability"] > 0.98 and forced
    for result in forced:
        assert not result["accepted"] and "breaks the rules" in result["reason"]
        assert result["readings"][0]["probability"] < 0.1


@pytest.mark.parametrize("arcs", [False, True])
@pytest.mark.parametrize("table", [False, True])
def test_invalid_text_competes_by_what_the_valid_readings_leave_unexplained(arcs, table):
    rng, graph = np.random.default_rng(0), nx.DiGraph(repeat=True, invalid=0.2)
    steps = rng.normal(size=(2, 2)) * table
    graph.add_node("x", states="01")
    graph.add_edges_from([("x", "x")] * table, lag=1, log_potential=steps)
    graph.add_node("rule", words=["010", "111"])
    model, verdicts = pp.compile(graph), set()
    for scores in rng.dirichlet([0.5, 0.5], (12, 3)).clip(1e-3):
        weights = {
            f"{a}{b}{c}": scores[range(3), (a, b, c)].prod() * np.exp(steps[a, b] + steps[b, c])
            for a, b, c in itertools.product((0, 1), repeat=3)
        }
        valid = weights["010"] + weights["111"]
        rival = 0.2 * max(0, max(weights.values()) - valid)
        listed = [(at, at + 1, str(s), p) for (at, s), p in np.ndenumerate(scores)]
        positions = [list(zip("01", row, strict=True)) for row in scores]
        lattice = pp.Lattice.from_arcs(listed) if arcs else pp.Lattice(positions)
        (readings,) = model.decode([lattice], top=8)
        expected = {text: weights[text] / (valid + rival) for text in ("010", "111")}
        assert {r.text: r.probability for r in readings} == pytest.approx(expected, rel=1e-3)
        (score,) = model.decoder.score([lattice], ["111"])
        assert math.exp(score) == pytest.approx(expected["111"], rel=1e-3)
        assert bool(readings.reason) == (rival > valid)
        verdicts.add(rival > valid)
    assert verdicts == {False, True}


def bigrams():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states="0123")
    graph.add_edge("x", "x", lag=1)
    return graph


def trigger():
    graph = pp.chain(5, "0123")
    graph.add_edge(0, 4)
    return graph


@pytest.mark.parametrize("learned", [bigrams, trigger])
@pytest.mark.parametrize(
    ("declared", "obeys"),
    [
        ([{"words": ["01230", "33210", "01231", "012"]}], {"01230", "33210", "01231"}.__contains__),
        ([{"checksum": "luhn"}, {"pattern": ".*12.*"}], lambda t: luhn.is_valid(t) and "12" in t),
    ],
)
def test_rules_only_strike_out_readings_of_a_learned_model(learned, declared, obeys):
    rng = random.Random(0)
    examples = ["".join(rng.choices("0123", [5, 3, 2, 1], k=5)) for _ in range(80)]
    lattice = pp.Lattice([[(s, rng.uniform(0.05, 0.25)) for s in "0123"] for _ in range(5)])
    (free,) = pp.fit(learned(), examples).decode([lattice], top=4**5)
    kept = [reading for reading in free if obeys(reading.text)]
    graph = learned()
    graph.add_nodes_from((f"rule {i}", rule) for i, rule in enumerate(declared))
    (ruled,) = pp.fit(graph, examples).decode([lattice], top=4**5)
    total = sum(reading.probability for reading in kept)
    assert len(kept) >= 3
    assert {r.text: r.probability for r in ruled} == pytest.approx(
        {r.text: r.probability / total for r in kept}, rel=1e-3
    )
    assert ruled[0].text == kept[0].text


def test_a_rule_reads_only_its_neighbours():
    graph = nx.Graph()
    graph.add_nodes_from(range(4), states="ab")
    graph.add_node("same", words=["aa", "bb"])
    graph.add_edges_from([("same", 3), ("same", 1)])
    (readings,) = pp.compile(graph).decode([certain("abab")], top=16)
    assert len(readings) == 8
    assert all(reading.text[1] == reading.text[3] for reading in readings)


def test_every_country_has_the_layout_that_stdnum_knows(models):
    form, rng = rule(models["iban"].graph.nodes["form"]), random.Random(0)
    kinds = {"n": "7", "a": "K", "c": "7K"}
    for country in map("".join, itertools.product(string.ascii_uppercase, repeat=2)):
        layout = numdb.get("iban").info(country)[0][1].get("bban", "")
        places = [kinds[k] for n, k in re.findall(r"(\d+)!(.)", layout) for _ in range(int(n))]
        text = country + "42" + "".join(map(rng.choice, places))
        assert form.allows(text) == bool(layout)
        assert not form.allows(text[:-1]) and not form.allows(text + "7")
        for at, offered in enumerate(places, 4):
            for c in "7K":
                assert form.allows(text[:at] + c + text[at + 1 :]) == (c in offered)


def test_an_ibans_layout_does_not_undo_reading_its_header_last(models):
    graph, scope = models["iban"].graph, tuple(range(28))
    alphabets = [graph.nodes["character"]["states"]] * 28
    both = [Rule(graph.nodes[name], scope, alphabets) for name in ("form", "check")]
    ((_, form), (_, check)), start = arranged(both, "", [])
    assert start == 4 and check.arcs < 97 * 36 * 28 and form.arcs < 10 * 36 * 28


def test_each_check_digit_of_a_passport_guards_its_own_field(models):
    assert allows(models["mrz"], PASSPORT)
    unused = PASSPORT[:28] + "<" * 14
    assert allows(models["mrz"], unused + "<8") and allows(models["mrz"], unused + "08")
    for at in (9, 19, 27, 42):
        wrong = PASSPORT[:at] + str((int(PASSPORT[at]) + 1) % 10) + PASSPORT[at + 1 : 43]
        assert not any(allows(models["mrz"], wrong + last) for last in string.digits)
    assert not any(allows(models["mrz"], PASSPORT[:43] + last) for last in "123456789<")


@pytest.mark.parametrize("suffix", [".json", ".graphml", ".safetensors"])
def test_files_hold_a_checksum_on_a_scope(tmp_path, suffix):
    graph, path = pp.chain(4, "012X", order=0), tmp_path / f"rule{suffix}"
    check = {"weights": np.array([2, 1, -1]), "modulus": 5, "values": {"X": 4}}
    graph.add_node("check", checksum=check, scope=(0, 2, 3))
    if suffix == ".safetensors":
        pp.compile(graph).save(path)
    else:
        write_graph(graph, path)
    (readings,) = open_model(str(path)).decode([certain("0000")], top=256)
    assert {reading.text for reading in readings} == {
        "".join("012X"[min(value, 3)] for value in (a, b, c, d))
        for a, b, c, d in itertools.product((0, 1, 2, 4), repeat=4)
        if (2 * a + c - d) % 5 == 0
    }


@pytest.mark.parametrize("tie", [None, "inside", "table", "rule"])
def test_an_iban_reads_the_same_whatever_ties_its_header_to_the_rest(tie):
    rng, states = np.random.default_rng(0), "019AZ"
    graph = nx.DiGraph()
    graph.add_nodes_from(range(8), states=states)
    graph.add_node("check", checksum="iban", scope=range(1, 8))
    table = rng.normal(size=(5, 5))
    edges = {"inside": [(0, 4), (5, 7)], "table": [(4, 5)]}.get(tie, [])
    graph.add_edges_from(edges, log_potential=table)
    pattern = r"0.*0|[^0].*[^0]" if tie == "rule" else ".*"
    graph.add_node("form", pattern=pattern)
    evidence = rng.normal(size=(1, 8, 5))
    scores = {
        path: evidence[0, range(8), path].sum() + sum(table[path[u], path[v]] for u, v in edges)
        for path in itertools.product(range(5), *[(3, 4)] * 2, *[range(3)] * 2, *[range(5)] * 3)
        if is_iban((text := "".join(states[s] for s in path))[1:]) and re.fullmatch(pattern, text)
    }
    model = pp.compile(graph)
    best = list(map(tuple, model.best(evidence, top=5).states[0].tolist()))
    assert best == sorted(scores, key=scores.get, reverse=True)[:5]
    total = np.logaddexp.reduce(list(scores.values()))
    assert model.log_partition(evidence).item() == pytest.approx(total)


def test_a_record_too_long_for_its_rule_is_refused_alone():
    graph = nx.DiGraph(repeat=True, memory=64_000)
    graph.add_node("digit", states="0123456789")
    graph.add_node("check", checksum="luhn")
    short, long, empty = pp.compile(graph).decode(map(certain, ["18", "1" * 50, ""]))
    assert (short[0].text, long, empty) == ("18", [], [])
    assert "more than 1,000 arcs" in long.reason


@pytest.mark.parametrize("lengths", [[], [0, 0]])
def test_empty_input_has_a_gradient(lengths):
    graph = bigrams()
    graph.add_edge("x", "x", lag=2, log_potential=np.zeros((4, 4)))
    evidence = torch.ones(len(lengths), 3, 4, requires_grad=True)
    pp.compile(graph).log_partition(evidence, lengths).sum().backward()
    assert not evidence.grad.any()
