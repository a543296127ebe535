"""Graphs that are built in Python."""

import pytest
from support import losses, paid

import graphfm as gf


def test_a_handle_from_another_graph_is_refused():
    one, other = gf.Graph(), gf.Graph()
    handle = one.add(gf.ops.Scale(2))
    other.add(gf.ops.Scale(3))
    with pytest.raises(gf.InputError, match="another graph"):
        other.add(gf.ops.Scale(5), after=handle)
    assert len(other.vertices) == 1
    twin = one.copy()
    twin.add(gf.ops.Scale(5), after=handle)
    assert paid(twin, losses(1)) == [2 * 5]
