"""Graphs that are wrongly built in Python."""

import networkx as nx
import pytest
from support import op

import graphfm as gf

SCALE = gf.ops.Scale(2)


def scaled():
    graph = gf.Graph("one")
    graph.add(SCALE, id="a")
    return graph


def book():
    return gf.load_model(op("Book", contracts=[op("Layer", id="in")], retro=[op("Layer", id="out")]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scaled().add(SCALE, id="a"), "'a' is used twice. Give each its own"),
        (lambda: scaled().add(5), "5 is not an operation, a graph or a contract"),
        (lambda: scaled().add(gf.Graph("none")), "has no vertices. Add one"),
        (lambda: scaled().add(SCALE, after={"form": "a"}), "An edge has from, and any of"),
        (
            lambda: scaled().add(SCALE, after={"from": "a", "scale_value": float("inf")}),
            "scale_value is .*Give a finite number",
        ),
        (lambda: book().add(SCALE), "cannot be added to.* Use Graph.book last"),
        (lambda: book().upto("out"), "'out' is in the retro.* Choose a vertex"),
        (lambda: gf.Graph.book([book()]), "cannot be a contract of another. List its contracts"),
        (lambda: gf.Graph.book([scaled()], proportional=["b"]), "names 'b', which is no retro contract"),
        (lambda: gf.Graph.from_networkx(nx.Graph()), "no directed graph. Give a networkx DiGraph"),
        (lambda: gf.register_operation(int), "int cannot be registered. Subclass"),
        (lambda: gf.load_model(op("Scale", factor=object())), "object. Use only what JSON can hold"),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
