"""Graphs to and from networkx, their parts and their cycles."""

import subprocess
import sys
from collections import Counter

import networkx as nx
import pytest
from support import EXAMPLES, chain, losses, op, paid

import graphfm as gf
from graphfm.graph.topology import depths


@pytest.mark.parametrize("model", ["fhcf.json", "tower.json", "inuring.json"])
def test_a_graph_comes_back_as_it_was(model):
    graph = gf.load_model(EXAMPLES / model)
    twin = gf.Graph.from_networkx(graph.to_networkx())
    assert (twin.vertices, twin.contracts, Counter(twin.edges)) == (
        graph.vertices,
        graph.contracts,
        Counter(graph.edges),
    )


def test_a_book_keeps_its_retro_and_may_lose_a_contract():
    inwards = [op("Layer", id="low", limit_value=10), op("Layer", id="high", attachment_value=10)]
    network = gf.load_model(op("Book", contracts=inwards, retro=[op("Layer", id="cover", share=0.5)])).to_networkx()
    network.remove_nodes_from([node for node, contract in network.nodes(data="contract") if contract == "low"])
    assert gf.evaluate(gf.Graph.from_networkx(network), losses(30), trials=1).metrics().net.loss == (30 - 10) / 2
    network.add_edge(next(iter(network)), list(network)[-1])
    with pytest.raises(gf.InputError, match="joins two contracts"):
        gf.Graph.from_networkx(network)


def test_a_graph_that_was_built_in_networkx():
    network = nx.DiGraph([("all", "net"), ("all", "cover"), ("cover", "net", {"scale_value": -1})])
    with pytest.raises(gf.InputError, match="'all' has no op"):
        gf.Graph.from_networkx(network)
    operations = {"all": gf.ops.Scale(2), "net": gf.ops.LossSet(), "cover": gf.load_model(op("Layer", limit_value=15))}
    nx.set_node_attributes(network, operations, "op")
    assert paid(gf.Graph.from_networkx(network), losses(50, 5)) == [100 - 15, 0]


def test_just_what_feeds_a_vertex(cli, write):
    model = chain(op("Scale", factor=2), op("Layer", id="cat", attachment_value=30), op("Scale", factor=7))
    model["vertices"].append(op("Scale", id="apart", factor=1))
    assert paid(gf.load_model(model).upto("cat"), losses(50)) == [2 * 50 - 30]
    shown = cli("expand", write("m.json", model), "--at", "cat/layer/attachment").json
    assert shown["vertices"][-1]["id"] == "cat/layer/attachment" and "apart" not in str(shown)


def test_every_cycle_is_named_by_its_shortest_way(cli, write):
    vertices = [op("Scale", id=name, factor=1) for name in "abcde"]
    edges = [{"from": one, "to": other} for one, other in ["ab", "bc", "ca", "ba", "cd", "de", "ed"]]
    assert cli("check", write("m.json", {"vertices": vertices, "edges": edges})).refused(
        ": a -> b -> a.", ": d -> e -> d."
    )


def test_a_vertex_is_drawn_below_all_that_feed_it():
    assert depths([0, 1, 2, 3], [(0, 1), (1, 2), (0, 2)]) == {0: 0, 3: 0, 1: 1, 2: 2}


@pytest.mark.slow
def test_a_plain_run_imports_neither_networkx_nor_jsonschema():
    script = "import sys, graphfm; graphfm.evaluate(*sys.argv[1:]).metrics()\n"
    script += "print({'networkx', 'jsonschema'} & {*sys.modules})"
    ran = subprocess.check_output([sys.executable, "-c", script, EXAMPLES / "tower.json", EXAMPLES / "losses.csv"])
    assert ran.strip() == b"set()"
