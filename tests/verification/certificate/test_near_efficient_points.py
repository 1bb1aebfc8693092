"""Points within the tolerance of an efficient one hold, and their neighbours that are only weak do not."""

import numpy as np
import pytest
from numpy.linalg import norm

import vqep

SKEWED = np.array([[1.3, 0.27], [-0.11, 1.11]])


def mixed(criteria, B):
    """The keywords for the objectives B @ criteria, under the cone that orders them as the criteria."""
    objectives = [f"({a})*({criteria[0]}) + ({b})*({criteria[1]})" for a, b in B]
    return {"objectives": objectives, "cone": vqep.PolyhedralCone(generators=B.T)}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_strict", [True, False])
def test_beside_a_kink_the_error_of_x_pays_for_no_tie(seed, is_strict):
    # The first criterion is least on a line. With the squares, z is its only minimiser, and so is efficient.
    rng = np.random.default_rng(seed)
    z = rng.normal(size=3)
    D = rng.normal(size=(2, 3))
    along = np.cross(*D)
    first = f"norm(D@x - g, {[1, 2, 'inf'][seed % 3]})"
    if is_strict:
        first += " + sum((x - z)^2)"
    parameters = {"D": D, "g": D @ z, "z": z, "a": z + along / norm(along)}
    B = [np.eye(2), SKEWED][seed % 2]
    problem = vqep.define(**mixed([first, "sum((x - a)^2)"], B), parameters=parameters)
    x = z + 1e-8 * rng.normal(size=3)
    certificate = vqep.certify(problem, x, concept="efficient")
    assert certificate.holds == is_strict
    if is_strict:
        assert norm(x - z) / 2 < certificate.residual < 2 * norm(x - z)
    else:
        assert norm(certificate.witness - z - along / norm(along)) < 1


@pytest.mark.parametrize(
    ("second", "is_efficient"),
    [
        ("1e6 + 1e5*((x1 - 0.7)^2 - cos(x2))", True),
        ("1e6 + 1e5*((x1 - 0.7)^2 - cos(x2) - max(0, x2 - 4)^3/1000)", False),
        ("1e-5*((x1 - 0.7)^2 + max(0, x2)^3)", True),
        ("1e-5*((x1 - 0.7)^2 + max(0, x2)^3 - max(0, -x2 - 4)^3/1000)", False),
    ],
)
def test_a_long_move_in_one_variable_hides_no_loss_in_another(second, is_efficient):
    problem = vqep.define(**mixed(["(x1 + 1)^2", second], SKEWED), lower=-9, upper=9)
    assert vqep.certify(problem, [-1, 0], concept="efficient").holds == is_efficient
