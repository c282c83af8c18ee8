"""The search for the farthest point, against comparing every point with every segment."""

import numpy as np
import pytest
from pytest import approx

from isodso.properties.judging.curves import _farthest, judge_curve
from isodso.properties.judging.tolerance import Tolerance


def distance(point, graph):
    starts, steps = graph[:-1], np.diff(graph, axis=0)
    along = np.clip(((point - starts) * steps).sum(axis=1) / (steps**2).sum(axis=1), 0, 1)
    return np.linalg.norm(starts + along[:, None] * steps - point, axis=1).min()


@pytest.mark.parametrize("miss", [1e-3, 1, 30, 1e4])
def test_no_nearer_segment_is_overlooked(miss):
    chance = np.random.default_rng(0)
    for _ in range(25):
        # Widths of many sizes, some backwards, make upright stretches beside flat ones.
        widths = 10 ** chance.uniform(-3, 2, 40) - 0.05
        graph = np.column_stack([widths.cumsum(), chance.normal(0, 20, 40).cumsum()])
        points = graph + chance.normal(0, miss, graph.shape)
        distances = [distance(point, graph) for point in points]
        farthest, index, nearest = _farthest(points, graph)
        assert (farthest, index) == (approx(max(distances)), np.argmax(distances))
        assert np.linalg.norm(points[index] - nearest) == approx(farthest)


def test_one_wrong_point_among_thousands_is_named():
    true = [(k / 100, (k / 100) ** 2) for k in range(5000)]
    assert judge_curve("F", true, true, Tolerance()).passed
    given = [*true[:300], (3, 9.002), *true[301:]]
    assert "(3 MW, 9.002 $/h)" in judge_curve("F", true, given, Tolerance()).findings[0].message
