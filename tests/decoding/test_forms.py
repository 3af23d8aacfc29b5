import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch

import pgm_post as pp

FIELDS = {
    "count": [("3", 0.6), ("8", 0.4)],
    "price": [("12", 1)],
    "total": [("96", 0.9), ("90", 0.1)],
}
TRUTH = {"count": "8", "price": "12", "total": "96"}
RECEIPT = """import networkx as nx
graph = nx.DiGraph()
graph.add_nodes_from(["count", "price", "total"], field=True)
adds_up = lambda c, p, t: int(c) * int(p) == int(t)
graph.add_node("adds up", scope=tuple(graph), log_potential=adds_up)
"""


def receipt():
    exec(RECEIPT, names := {})
    return names["graph"]


def test_a_receipt_adds_up_and_says_why():
    model, scan = pp.compile(receipt()), pp.Lattice(fields=FIELDS)
    assert [(r.values, r.probability) for r in next(model.decode([scan], 3))] == [(TRUTH, 1)]
    winner, rival = pp.explain(model, scan, against={**TRUTH, "count": 3}).readings
    assert winner.scores == pytest.approx({"evidence": math.log(0.4 / 0.6), "adds up": 0})
    assert (rival.probability, rival.scores) == (0, {"evidence": 0, "adds up": -math.inf})
    assert "adds up" in pp.draw(model) and model.plan().steps


def test_a_missing_or_unknown_field_is_named():
    records = [{**FIELDS, "totl": []}, {"count": "8", "price": "12"}, None, TRUTH]
    found = list(pp.compile(receipt()).decode(pp.Lattice(fields=one) for one in records))
    assert [readings.reason for readings in found] == [
        "unknown field 'totl'; did you mean 'total'?",
        "the field 'total' is missing",
        "the model reads the fields count, price, total, and the record has none",
        None,
    ]
    assert "field=True" in next(pp.load("zip").decode([pp.Lattice(fields=FIELDS)])).reason


def test_a_fault_in_a_function_names_its_node_and_values(tmp_path):
    model = pp.compile(receipt())
    with pytest.raises(
        pp.Error, match=r"'adds up': with count='B', price='12', total='96'.*ValueError"
    ):
        next(model.decode([pp.Lattice(fields={**TRUTH, "count": "B"})]))
    with pytest.raises(pp.Error, match=r"'adds up'.*graph file"):
        model.save(tmp_path / "m.safetensors")
    with pytest.raises(pp.Error, match="states"):
        model.best(torch.zeros(1, 3, 1))
    graph = pp.chain(1, "ab")
    graph.nodes[0]["log_potential"] = {"a": 0}.get
    with pytest.raises(pp.Error, match="node 0: with 0='b', its function gave None"):
        pp.compile(graph)


def test_a_function_over_closed_states_is_saved_as_its_table(tmp_path):
    graph = pp.chain(3, range(10), order=0)
    graph.add_node("sum", scope=(0, 1, 2), log_potential=lambda a, b, c: a + b == c)
    pp.compile(graph).save(tmp_path / "m.safetensors")
    model, scan = pp.load(tmp_path / "m.safetensors"), pp.Lattice([[("4", 1)], [("3", 1)], []])
    assert pp.explain(model, scan).readings[0].text == "437"
    assert pp.explain(model, scan, "438").readings[1].scores["sum"] == -math.inf


def test_a_function_too_large_for_a_table_sees_the_candidates():
    graph = pp.chain(12, order=0)
    graph.add_node(
        "own", scope=range(12), log_potential=lambda *digits: int("".join(digits)) % 97 == 1
    )
    positions = [
        [("3", 0.6), (digit, 0.4)] if at % 4 == 0 else [(digit, 1)]
        for at, digit in enumerate("970000000001")
    ]
    assert next(pp.compile(graph).decode([pp.Lattice(positions)]))[0].text == "970000000001"


def test_fields_are_read_in_a_cheap_order():
    """Declared column by column, these ten lines would need 4^20 states."""
    graph = nx.DiGraph()
    graph.add_nodes_from((f"{column}{line}" for column in "abc" for line in range(10)), field=True)
    for line in range(10):
        scope = [f"{column}{line}" for column in "abc"]
        graph.add_node(
            line + 0.5, scope=scope, log_potential=lambda a, b, c: int(a) * int(b) == int(c)
        )
    rivals = {"a": "2357", "b": ["11", "13", "17", "19"], "c": ["20", "30", "40", "65"]}
    scan = pp.Lattice(
        fields={
            name: dict.fromkeys(rivals[name[0]], 0.25) for name in graph if str(name)[0] in "abc"
        }
    )
    assert (
        list(next(pp.compile(graph).decode([scan]))[0].values.values())
        == ["5"] * 10 + ["13"] * 10 + ["65"] * 10
    )


def test_fit_and_compare(tmp_path):
    alone, linked = nx.DiGraph(), nx.DiGraph([("city", "count")])
    for graph in (alone, linked):
        graph.add_nodes_from(["city", "count"], field=True)
    rows = [{"city": "New York", "count": "9"}, {"city": "Newark", "count": "1"}] * 10
    pd.DataFrame(rows).to_csv(tmp_path / "rows.csv", index=False)
    scans = [
        pp.Lattice(
            fields={"city": {"New York": 0.45, "Newark": 0.55}, "count": "9"}, truth=rows[0]
        ),
        pp.Lattice(
            fields={"city": {"Oslo": 0.999, "Newark": 0.001}, "count": "7"},
            truth={"city": "Oslo", "count": 7},
        ),
    ]
    fitted = [pp.fit(linked, data) for data in (rows, pd.DataFrame(rows), tmp_path / "rows.csv")]
    fitted[0].save(tmp_path / "m.safetensors")
    for model in (*fitted, pp.load(tmp_path / "m.safetensors")):
        assert np.allclose(model.table("city").values, fitted[0].table("city").values)
        assert [found[0].values["city"] for found in model.decode(scans)] == ["New York", "Oslo"]
    comparison = pp.compare(
        {"alone": alone, "linked": linked}, train=rows, test=scans, calibration=scans
    )
    assert (comparison.rows[0]["name"], comparison.rows[0]["accuracy"]) == ("linked", 1)


def test_files(command, tmp_path):
    (tmp_path / "receipt.py").write_text(RECEIPT)
    (tmp_path / "a.jsonl").write_text(json.dumps({"id": "r", "fields": FIELDS, "truth": TRUTH}))
    rows = [f"r,{name},{v},{p},{TRUTH[name]}\n" for name, pairs in FIELDS.items() for v, p in pairs]
    (tmp_path / "a.csv").write_text("id,field,label,score,truth\n" + "".join(rows))
    for path in (tmp_path / "a.jsonl", tmp_path / "a.csv"):
        assert [(one.truth, list(one.fields)) for one in pp.read(path)] == [(TRUTH, list(TRUTH))]
        run = "decode", tmp_path / "receipt.py", path
        assert json.loads(command(*run)[1])["readings"][0]["values"] == TRUTH
        header, row = command(*run, "--to", "csv")[1].splitlines()
        assert header.endswith(",count,price,total") and row.endswith(",8,12,96")
        assert json.loads(command("evaluate", *run[1:], "--json")[1])["units"]["fixed"] == 1
        assert "8 | 12 | 96" in command("explain", *run[1:])[1]
