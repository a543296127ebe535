"""Graphs and operations that name what does not exist."""

import pytest

import graphfm as gf


def scaled():
    graph = gf.Graph("one")
    graph.add(gf.ops.Scale(2), id="double")
    return graph


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scaled().add(gf.ops.Scale(1), after="duoble"), "No vertex has the id 'duoble'.*'double'"),
        (lambda: gf.ops.MetadataFilter(5), "it is not text"),
        (lambda: gf.ops.OccurrenceFunction([["a", 1]]), "points of OccurrenceFunction is .*'a'.* Give pairs"),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
