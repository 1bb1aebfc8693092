"""The sampler, the backtracking search and the counter of stalls."""

import numpy as np

from spaces.numerics.backtracking import backtrack, step_lengths
from spaces.numerics.sampler import Sampler
from spaces.numerics.stalls import StallCounter


def test_a_sampler_draws_what_numpy_draws_from_that_seed():
    assert Sampler(7).normal(size=4).tolist() == np.random.default_rng(7).normal(size=4).tolist()
    assert Sampler().random() == Sampler(0).random() != Sampler(1).random()


def test_points_near_a_center_fill_their_box_within_the_bounds():
    points = Sampler().near(np.array([0.0, 5.0]), 2.0, np.array([-1.0, -np.inf]), 6.0, count=2000)
    np.testing.assert_allclose(points.min(axis=0), [-1, 3], atol=0.02)
    np.testing.assert_allclose(points.max(axis=0), [2, 6], atol=0.02)
    assert (points >= [-1, 3]).all() and (points <= [2, 6]).all()


def test_backtracking_stops_at_the_first_accepted_step_even_if_it_finds_zero():
    tried = []

    def attempt(length):
        tried.append(length)
        return 0 if length < 1 else None

    assert backtrack(attempt, step_lengths(9, first=8, factor=0.25)) == 0
    assert tried == [8, 2, 0.5]
    assert backtrack(attempt, step_lengths(2, first=8)) is None


def test_slow_progress_counts_once_it_adds_up():
    stalls, counts = StallCounter(ratio=0.5), []
    for error in (8, 6, 5, 3.9, np.nan):
        stalls.record(error)
        counts.append(stalls.count)
    assert counts == [0, 1, 2, 0, 1]
