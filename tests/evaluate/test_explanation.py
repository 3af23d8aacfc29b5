import math

import networkx as nx
import pytest

import pgm_post as pp
from pgm_post.evaluate.explanation import explain


def lead(explanation):
    winner, rival = explanation.readings
    assert winner.scores.keys() == rival.scores.keys()
    return {name: score - rival.scores[name] for name, score in winner.scores.items()}


def log_odds(explanation):
    winner, rival = explanation.readings
    return math.log(winner.probability / rival.probability)


def test_the_factor_that_overrules_the_recogniser_shows(graphs, codes):
    lattice = pp.Lattice([[("1", 1.0)], [("0", 1.0)], [("2", 0.75), ("1", 0.25)]])
    found = explain(pp.fit(graphs["trigger"], codes), lattice, against="102")
    assert (found.recogniser, [account.text for account in found.readings]) == (
        "102",
        ["101", "102"],
    )
    leads = lead(found)
    assert leads["evidence"] == pytest.approx(-math.log(3))
    assert max(leads, key=leads.get).endswith("2")
    assert sum(leads.values()) == pytest.approx(log_odds(found), abs=1e-4)


def test_the_parts_of_a_sentence_add_up_to_its_odds(words):
    model = pp.fit(words["bigram"], ["we read books", "a red car"] * 5)
    found = explain(model, pp.Lattice([[("we", 1)], [("red", 0.6), ("read", 0.4)]]))
    assert [account.text for account in found.readings] == ["we read", "we red"]
    assert sum(lead(found).values()) == pytest.approx(log_odds(found), abs=1e-4)


def test_a_rule_leaves_one_reading_or_none():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("mark", states="<b>")
    graph.add_node("list", words=["<b>"])
    model, lattice = pp.compile(graph), pp.Lattice([[("b", 1)]] * 3, id="a")
    text = str(explain(model, lattice))
    assert "winner      <b>" in text
    assert "rival" not in text
    assert explain(model, lattice, against="bbb").readings[1].scores["rule list"] == -math.inf
    with pytest.raises(pp.Error, match="lattice 'a': the model cannot read 'bb'"):
        explain(model, lattice, against="bb")
    with pytest.raises(pp.Error, match="no reading fits"):
        explain(model, pp.Lattice([[("b", 1)]]))
