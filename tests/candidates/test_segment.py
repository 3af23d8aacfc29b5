from itertools import product

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp

TEXT = ["我们 继续 努力 。", "人工 智能 继续 发展 。", "人工智能 很 好 。", "卡拉 很 好 。"]


def model(segment=True, text=TEXT, **attributes):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", unit="word", fold=True, segment=segment, **attributes)
    graph.add_edge("word", "word", lag=1)
    return pp.fit(graph, text)


def lattice(*positions, truth=None):
    """Each position is its candidates as one string, best first."""
    ranked = [[(label, 0.5**rank) for rank, label in enumerate(labels, 1)] for labels in positions]
    return pp.Lattice(ranked, truth=truth)


def rows(subject, lattices):
    tables = subject.decoder
    found = subject.sources["segment"].apply(tables.offered(lattices), lattices, tables)
    spans = zip(found.item.tolist(), found.start.tolist(), found.text, strict=True)
    scores = dict(zip(spans, found.score.tolist(), strict=True))
    assert len(scores) == len(found)
    return scores


@pytest.mark.parametrize("seed", range(5))
def test_the_trie_finds_what_enumeration_finds(seed):
    random = np.random.default_rng(seed)
    letters = list("甲乙丙丁𠀀")
    words = {"".join(random.choice(letters, random.integers(2, 5))) for _ in range(60)}
    lattices = [
        lattice(
            *(random.permutation(letters)[: random.integers(1, 4)].tolist() for _ in range(length))
        )
        for length in (5, 0, 1, 6)
    ]
    expected = {}
    for item, one in enumerate(lattices):
        for start, end in product(range(7), repeat=2):
            if start < end <= len(one.positions):
                for path in product(*one.positions[start:end]):
                    text = "".join(label for label, _ in path)
                    if len(text) == 1 or text in words:
                        expected[item, start, text] = sum(np.log(2 * p) for _, p in path)
    assert rows(model(text=[[word] for word in words]), lattices) == pytest.approx(expected)


def test_a_word_beats_the_first_choices():
    (reading,) = next(model().decode([lattice("继", "绿续", "怒努", "力刀")], tokens=True))
    assert [(t.text, t.start, t.end) for t in reading.tokens] == [("继续", 0, 2), ("努力", 2, 4)]


def test_two_segmentations_are_one_reading():
    readings = next(model().decode([lattice("人入", "工", "智", "能")], top=5))
    assert [reading.text for reading in readings] == ["人工智能", "入工智能"]
    assert sum(reading.probability for reading in readings) == pytest.approx(1)


def test_other_characters_pass_through():
    text = "Ａb１2，, 龘😀…"
    positions = [*text, ["fi"]]
    assert next(model().decode([lattice(*positions)]))[0].text == text + "fi"


def test_a_word_keeps_the_width_it_was_read_in():
    assert (0, 0, "ＯＫ") in rows(model(text=["ok go"]), [lattice("Ｏ", "Ｋ")])


def test_a_long_record_of_wide_lists_is_not_enumerated():
    rivals = "".join(map(chr, range(0x5000, 0x5020)))
    positions = [letter + rivals for letter in "人工智能" * 20]
    assert next(model().decode([lattice(*positions)]))[0].text == "人工智能" * 20


def test_a_sure_position_loses_its_rivals():
    doubt = pp.Lattice([[("继", 1.0)], [("绿", 0.995), ("续", 0.005)]])
    assert (0, 0, "继续") in rows(model({"sure": 0.999}), [doubt])
    assert set(rows(model({"sure": 0.99}), [doubt])) == {(0, 0, "继"), (0, 1, "绿")}


@pytest.mark.parametrize(
    ("longest", "positions", "recalled"),
    [
        (0, ("继", "绿缘"), set()),
        (2, ("继", "绿缘"), {"继续"}),
        (2, ("维继", "绿缘"), set()),  # the other characters must be first choices
        (2, ("继", "绿"), set()),  # a lone candidate is not doubted
        (2, ("维雄", "绿缘"), set()),  # two guesses
        (2, ("人", "工", "智", "脱说"), {"智能"}),
        (4, ("人", "工", "智", "脱说"), {"智能", "人工智能"}),
    ],
)
def test_approximate_matching(longest, positions, recalled):
    subject = model({"approximate": longest}, expand={"method": "original"})
    subject = subject.calibrate([lattice("维雄", "绿缘", "脱说", truth="继续能")] * 10)
    found = {text for _, _, text in rows(subject, [lattice(*positions)]) if len(text) > 1}
    assert found - {"人工"} == recalled


@pytest.mark.parametrize(
    ("options", "message"),
    [({"shure": 1}, "'sure'"), ({"approximate": 7}, "2, 3 or 4"), ({"approximate": 2}, "`expand`")],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(pp.Error, match=f"node 'word': segment: .*{message}"):
        model(options)
