import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.numpy import save_file

import pgm_post as pp
from pgm_post.candidates.spelling.default import FILE as DEFAULTS
from pgm_post.formats import model_file
from pgm_post.stored import CLASSES

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models"
SAVED = sorted(FIXTURES.glob("*/*.safetensors"))
FIELDS = FIXTURES / "1" / "fields.safetensors"


def contents(path):
    with safe_open(path, "numpy") as file:
        return {name: file.get_tensor(name) for name in file.keys()}, file.metadata()  # noqa: SIM118


def forged(tmp_path, **changes):
    """A copy of a model with other metadata, and a checksum to match."""
    arrays, metadata = contents(FIELDS)
    metadata |= changes
    metadata["sha256"] = model_file._digest(metadata, arrays)
    save_file(arrays, tmp_path / "forged.safetensors", metadata)
    return tmp_path / "forged.safetensors"


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_of_each_version_reads_as_it_did_and_survives_saving(path, tmp_path):
    lattices = path.with_suffix(".jsonl")
    expected = [json.loads(line)["readings"] for line in lattices.read_text("utf-8").splitlines()]
    pp.load(path).save(tmp_path / "again.safetensors")
    models = pp.load(path), pp.load(tmp_path / "again.safetensors")
    found, again = (
        [{r.text: r.probability for r in rs} for rs in model.decode(pp.read(lattices), 2)]
        for model in models
    )
    assert again == [pytest.approx(readings, rel=0.01) for readings in found]
    for lattice, now, saved, then in zip(pp.read(lattices), found, again, expected, strict=True):
        for readings in (now, saved):
            if lattice.unit == "character":  # The search for spellings is no part of a file.
                assert next(iter(readings)) == next(iter(then))
            else:
                assert readings == pytest.approx(then, rel=0.01)
    assert [model.card["terms"] for model in models] == ["MIT", "MIT"]


def test_the_fixtures_hold_every_stored_class_and_every_version():
    metadata = [contents(path)[1] for path in (*SAVED, DEFAULTS)]
    held = {key for entry in metadata for key in re.findall(r'"class": "(.+?)"', entry["model"])}
    assert held == set(CLASSES)
    assert {int(entry["format_version"]) for entry in metadata} == {
        *range(1, model_file.VERSION + 1)
    }


def test_a_graph_comes_back_with_its_names_and_tables(tmp_path):
    graph = nx.Graph(name='<b> "é"')
    graph.add_node(0, states=range(300))
    graph.add_node(1, states=[f"state {n}" for n in range(300)])
    graph.add_node(("hidden", 1), states="ab", log_potential=[0, -np.inf])
    graph.add_edge(1, 0, axes=(1, 0), log_potential=torch.randn(300, 300))
    model, evidence = pp.compile(graph), torch.randn(3, 2, 300)
    model.save(tmp_path / "m.safetensors")
    loaded = pp.load(tmp_path / "m.safetensors")
    assert (loaded.graph.name, list(loaded.graph)) == (graph.name, list(graph))
    assert loaded.graph.nodes[1] == graph.nodes[1]
    torch.testing.assert_close(loaded.best(evidence, top=3), model.best(evidence, top=3))


def test_a_damaged_file_is_refused(tmp_path):
    rng, whole, path = np.random.default_rng(0), FIELDS.read_bytes(), tmp_path / "m.safetensors"
    for at in rng.integers(len(whole), size=150).tolist():
        path.write_bytes(whole[:at])
        with pytest.raises(pp.Error, match=r"m\.safetensors: "):
            pp.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with pytest.raises(pp.Error, match=r"m\.safetensors: "):
            pp.load(path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": "999"}, "version 999, newer.*upgrade"),
        ({"format": "other"}, "not a pgm-post model"),
        ({"model": "[" * 100_000}, "damaged"),
        ({"model": '{"class": "dense", "fields": {}}'}, "damaged"),
        ({"graph": "null"}, "damaged"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, changes, cause):
    with pytest.raises(pp.Error, match=f"forged.safetensors: .*{cause}"):
        pp.load(forged(tmp_path, **changes))


@pytest.mark.parametrize("name", ["os.system", "subprocess.run", "pgm_post.model.Model"])
def test_a_file_cannot_name_code_to_run(tmp_path, name):
    call = {"class": name, "fields": {"args": ["touch", str(tmp_path / "ran")]}}
    with pytest.raises(pp.Error, match=f"damaged.*{name}"):
        pp.load(forged(tmp_path, card=json.dumps(call)))
    assert not (tmp_path / "ran").exists()
