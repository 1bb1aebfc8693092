"""A point that is outside T(x) by less than the tolerance is judged like the point that it stands for."""

import numpy as np
import pytest

import vqep


@pytest.mark.parametrize("error", [1e-11, 1e-9, 1e-7])
@pytest.mark.parametrize("constraint", ["y1 + y2 <= 1", "y1 + y2 <= 3/4 + (x1 + x2)/4", "y1^2 + y2^2 <= 1/2"])
def test_a_dominated_point_is_not_efficient_for_being_just_outside(constraint, error):
    distance = "(x1 - 2)^2 + (x2 - 2)^2"
    problem = vqep.define(
        objectives=[distance, f"2*({distance}) + x3"], lower=[-5, -5, 0], upper=5, constraints=constraint
    )
    outside = np.full(2, 0.5 + error)
    assert vqep.certify(problem, [*outside, 0], concept="efficient").holds
    assert vqep.certify(problem, [*outside, 0.5], concept="weak").holds
    assert not vqep.certify(problem, [*outside, 0.5], concept="efficient").holds
