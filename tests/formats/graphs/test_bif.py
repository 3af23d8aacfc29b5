import gzip
import json
from functools import reduce
from importlib.metadata import PackageNotFoundError, distribution
from operator import mul
from pathlib import Path

import numpy as np
import pytest
import torch

import pgm_post as pp

LAWN = """// invented
network lawn { property url = "http://example.org/{a};b"; }
variable rain { type discrete [ 2 ] { no, yes }; property position = (1, 2); }
variable hose { type discrete [ 3 ] { off, <5, >=5/h }; }
variable wet { type discrete [ 2 ] { dry, very wet }; }
probability ( rain ) { table 0.8, 0.2; }
probability ( hose | rain ) { (yes) 1, 0, 0; /* it
is off */ (no) 0.5, 0.3, 2e-1; }
probability ( wet | rain, hose ) {
  (no, off) 1.0, 0.0;
  (no, <5) 0.4, 0.6;
  default 0.1, 0.9;
}
"""
QUOTED = """network "lawn" {}
variable "rain" { type discrete[2] { "no" "yes" }; }
variable "hose" { type discrete[3] { "off" "<5" ">=5/h" }; }
variable "wet" { type discrete[2] { "dry" "very wet" }; }
probability ( "wet" "rain" "hose" ) { table 1 .4 .1 .1 .1 .1 0 .6 .9 .9 .9 .9 ; }
probability ( "hose" "rain" ) { table .5 1 .3 0 .2 0 ; }
probability ( "rain" ) { table 0.8 0.2 ; }
"""
RAIN_IF_WET = 0.2 * 0.9 / (0.2 * 0.9 + 0.8 * (0.3 * 0.6 + 0.2 * 0.9))


@pytest.mark.parametrize("text", [LAWN, QUOTED, "\ufeff" + LAWN.replace("\n", "\r\n")])
def test_variables_are_fields_with_their_tables(save, text):
    model = pp.compile(pp.read_graph(save(text)))
    scan = pp.Lattice(fields={"rain": [], "hose": [], "wet": [("very wet", 1)]})
    best = next(model.decode([scan]))[0]
    assert best.values == {"rain": "yes", "hose": "off", "wet": "very wet"}
    assert best.probability == pytest.approx(RAIN_IF_WET, abs=1e-3)


def test_uai_evidence_counts_variables_and_states_as_declared(save, command):
    output = command("decode", save(LAWN, "lawn.bif"), save("1 2 1", "wet.evid"))[1]
    assert json.loads(output)["readings"][0]["probability"] == pytest.approx(RAIN_IF_WET, abs=1e-6)


def with_every_role():
    graph = pp.chain(2, "a {")
    graph.add_node("shelf", context=True)
    graph.add_edges_from([("shelf", 0), ("shelf", 1)])
    return pp.fit(graph, [{"text": "a{", "shelf": "top"}, {"text": "{a", "shelf": "low"}], [1, 3])


def test_a_saved_network_reads_back_alike(save, tmp_path):
    for model in (pp.compile(pp.read_graph(save(LAWN))), with_every_role()):
        evidence = torch.randn(4, len(model.structure.observed), 3, dtype=torch.float64)
        model.save(tmp_path / "saved.bif")
        again = pp.compile(pp.read_graph(tmp_path / "saved.bif"))
        assert again.structure.observed == model.structure.observed
        assert again.structure.context == model.structure.context
        torch.testing.assert_close(again.marginals(evidence), model.marginals(evidence))


def test_train_exports_a_field_as_uai_and_refuses_it_as_bif(save, command, tmp_path):
    graph = save("import pgm_post as pp\ngraph = pp.ring(3, '01').to_undirected()", "ring.py")
    codes = save("001\n011\n110\n001\n", "codes.txt")
    assert command("train", graph, codes, "-o", tmp_path / "ring.uai")[0] == 0
    fitted, read = pp.fit(pp.read_graph(graph), codes), pp.read_graph(tmp_path / "ring.uai")
    evidence = torch.randn(4, 3, 2, dtype=torch.float64)
    expected = fitted.log_partition(evidence)
    torch.testing.assert_close(pp.compile(read).log_partition(evidence), expected)
    status, _, error = command("train", graph, codes, "-o", tmp_path / "ring.bif")
    assert status == 2 and "ring.bif: node" in error and "one conditional table" in error


@pytest.mark.parametrize(("name", "cause"), [("iban", "template"), ("mrz", "hard rule")])
def test_what_has_no_tables_is_not_exported(name, cause, tmp_path):
    with pytest.raises(pp.Error, match=cause):
        pp.load(name).save(tmp_path / "network.uai")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[ 3 ]", "[ 4 ]", "line 4: expected 4 different states"),
        ("(no, <5)", "(no, <6)", "line 11: '<6' is no state of 'hose'"),
        ("(no, <5)", "(no)", "line 11: expected a state for each of 2 parents"),
        ("0.4, 0.6", "0.4", "line 11: expected 2 probabilities, not 1"),
        ("0.4, 0.6", "0.4, 0.9", "line 9: a row .* add up to 1"),
        ("0.4, 0.6;", "0.4, x;", "line 11: expected probabilities"),
        ("default 0.1, 0.9;", "", "line 9: the table of 'wet' lacks a row"),
        ("rain, hose", "rain, house", "line 9: unknown variable 'house'; did you mean 'hose'"),
        ("probability ( rain ) { table 0.8, 0.2; }", "", "variable 'rain' has no table"),
        ("0.9;\n}", "0.9;", "line 9: expected a whole"),
        (LAWN, "", "declares no variable"),
        ("// invented", '<BIF VERSION="0.3">', "XMLBIF"),
    ],
)
def test_faults_are_placed(save, old, new, cause):
    with pytest.raises(pp.Error, match=f"lawn.bif.*{cause}"):
        pp.read_graph(save(LAWN.replace(old, new), "lawn.bif"))


def log_of_the_best(gum, network, seen):
    """By pyAgrum's tables and order, as its own `mpe` raises on most of these networks."""
    tables = [
        network.cpt(node) * gum.Tensor().add(network.variable(node)).fillWith(own.tolist())
        for node, own in seen.items()
    ]
    for number in gum.JunctionTreeGenerator().eliminationOrder(network):
        node = network.variable(number).name()
        joined = reduce(mul, (table for table in tables if node in table.names))
        tables = [table for table in tables if node not in table.names] + [joined.maxOut([node])]
    return sum(np.log(table.max()) for table in tables)


@pytest.mark.parametrize(
    "name", ["asia", "sachs", "alarm", "insurance", "hailfinder", "hepar2", "win95pts", "water"]
)
def test_marginals_and_best_states_are_pyagrums_on_pgmpys_networks(name, tmp_path):
    gum = pytest.importorskip("pyagrum", reason="needs the `peers` extra")
    try:
        path = distribution("pgmpy").locate_file(f"pgmpy/utils/example_models/{name}.bif.gz")
    except PackageNotFoundError:
        pytest.skip("needs the `peers` extra")
    (tmp_path / "theirs.bif").write_bytes(gzip.decompress(Path(path).read_bytes()))
    model = pp.compile(pp.read_graph(path))
    model.save(tmp_path / "ours.bif")
    names, width = model.structure.observed, max(model.parts.sizes.values())
    evidence = torch.from_numpy(np.random.default_rng(0).normal(size=(1, len(names), width)))
    seen = {n: own[: model.parts.sizes[n]].exp() for n, own in zip(names, evidence[0], strict=True)}
    marginals, best = model.marginals(evidence)[0], model.best(evidence).scores.item()
    for file in ("theirs.bif", "ours.bif"):
        network = gum.loadBN(str(tmp_path / file))
        peer = gum.LazyPropagation(network)
        peer.setEvidence({node: own.tolist() for node, own in seen.items()})
        assert best == pytest.approx(log_of_the_best(gum, network, seen), abs=1e-4)
        for node, ours in zip(names, marginals, strict=True):
            theirs = peer.posterior(node).toarray()
            np.testing.assert_allclose(ours[: len(theirs)], theirs, atol=1e-5)
