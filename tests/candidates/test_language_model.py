import sys

import networkx as nx
import pytest
import torch

import pgm_post as pp
from pgm_post.candidates.neural import Question, gains, opened

transformers = pytest.importorskip("transformers", reason="needs the extra `neural`")
CPU, TAUGHT = torch.device("cpu"), "the dog sat on the log"


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """A model of one layer that has learned one sentence."""
    import tokenizers

    folder, words = (
        tmp_path_factory.mktemp("tiny"),
        ["<s>", "the", "dog", "sat", "on", "log", "mat"],
    )
    cutter = tokenizers.Tokenizer(
        tokenizers.models.WordLevel({word: n for n, word in enumerate(words)}, "<s>")
    )
    cutter.pre_tokenizer = tokenizers.pre_tokenizers.Whitespace()
    transformers.PreTrainedTokenizerFast(tokenizer_object=cutter, bos_token="<s>").save_pretrained(
        folder
    )
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 2}
    config = transformers.LlamaConfig(vocab_size=len(words), num_hidden_layers=1, **sizes)
    model = transformers.LlamaForCausalLM(config)
    tokens = torch.tensor([[0, *map(words.index, TAUGHT.split())]])
    optimiser = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(40):
        optimiser.zero_grad()
        model(tokens, labels=tokens).loss.backward()
        optimiser.step()
    model.save_pretrained(folder)
    return folder


@pytest.fixture(scope="module")
def words():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", unit="word", spell=True)
    return pp.fit(graph, [TAUGHT, "the dog sat on the mat"])


def test_a_tree_of_tokens_scores_as_each_text_does_alone(tiny):
    tokeniser, model = opened(str(tiny), CPU)

    def alone(text):
        tokens = torch.tensor([[0, *tokeniser(text).input_ids]])
        return -model(tokens, labels=tokens).loss.item() * (tokens.shape[1] - 1)

    questions = [Question(15, 18, ["on", "dog sat"]), Question(19, 22, ["mat"])]
    found = [gain for each in gains(str(tiny), CPU, [(TAUGHT, questions)]) for gain in each]
    rivals = "the dog sat on on log", "the dog sat on dog sat log", "the dog sat on the mat"
    assert found == pytest.approx([alone(text) - alone(TAUGHT) for text in rivals], abs=0.2)


def test_it_decides_between_words_and_between_spellings(tiny, words, tmp_path):
    sure = [[(word, 1.0)] for word in TAUGHT.split()[:-1]]
    listed = pp.Lattice([*sure, [("mat", 0.6), ("log", 0.4)]])
    words.with_language_model(tiny).save(tmp_path / "m.safetensors")
    asking = pp.load(tmp_path / "m.safetensors")
    assert [next(m.decode([listed]))[0].text[-3:] for m in (words, asking)] == ["mat", "log"]
    winner, rival = pp.explain(asking, listed).readings
    assert winner.scores["language model"] > rival.scores["language model"]
    assert "language" in pp.draw(asking) and "language" not in pp.draw(words)

    letters = [[(sign, 1.0)] for sign in TAUGHT[:-3]]
    letters += [[(one, 0.7), (other, 0.3)] for one, other in zip("mat", "log", strict=True)]
    spelled = pp.Lattice(letters, unit="character")
    assert [next(m.decode([spelled]))[0].text[-3:] for m in (words, asking)] == ["mat", "log"]


def test_pickled_weights_and_missing_models_are_refused(tiny, words, tmp_path):
    for file in tiny.glob("*.json"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    torch.save(opened(str(tiny), CPU)[1].state_dict(), tmp_path / "pytorch_model.bin")
    for folder, cause in ((tmp_path, "cannot be opened"), (tmp_path / "absent", "no such folder")):
        with pytest.raises(pp.Error, match=cause) as raised:
            words.with_language_model(folder)
        assert "\n" not in str(raised.value)


def test_a_missing_extra_is_named(words, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(pp.Error, match=r"pgm-post\[neural\]"):
        words.with_language_model("any")


def test_a_real_model_reads_the_sense():
    english = pp.load("english")
    try:
        asking = english.with_language_model("HuggingFaceTB/SmolLM2-135M")
    except pp.Error as error:
        pytest.skip(str(error))
    opening = "The jockey climbed into the saddle of the"
    sure = [[(word, 1.0)] for word in opening.split()]
    lattice = pp.Lattice([*sure, [("house", 0.5), ("horse", 0.5)]])
    assert [next(m.decode([lattice]))[0].text[-5:] for m in (english, asking)] == ["house", "horse"]
