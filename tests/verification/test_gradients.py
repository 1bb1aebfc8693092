"""Right gradients pass and planted faults are located."""

import numpy as np
import pytest
import sympy

import vqep

u, v = sympy.symbols("u v")


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def slopes(x):
    return np.array([-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)])


@pytest.mark.parametrize("function", ["100*(x2 - x1^2)^2 + (1 - x1)^2", valley((u, v)), valley])
def test_a_slight_fault_is_located(function):
    assert vqep.check_gradient(function, slopes).ok
    assert vqep.check_gradient(function, slopes, at=[1, 1]).ok
    check = vqep.check_gradient(function, lambda x: slopes(x) * [1, 1.0001])
    assert not check and check.component == 1 and "number 2" in str(check)
    assert check.expected == pytest.approx(slopes(check.point)[1])


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scale_changes_nothing(scale):
    assert vqep.check_gradient(lambda x: scale * valley(x), lambda x: scale * slopes(x))
    assert not vqep.check_gradient(lambda x: scale * valley(x), lambda x: 1.01 * scale * slopes(x))


@pytest.mark.parametrize(
    ("function", "right", "wrong", "options"),
    [
        ("x1^2*x2", ["2*x1*x2", "x1^2"], ["2*x1*x2", "x1"], {}),
        ("a*dot(x, x)", "2*a*x", "2*x", {"parameters": {"a": 3}, "n": 4}),
        ("sum(x*log(x))", lambda x: np.log(x) + 1, np.log, {}),
        ("abs(log(x1))", "sign(log(x1))/x1", "1/x1", {}),
        ("exp(10*x1) + x2^2", ["10*exp(10*x1)", "2*x2"], ["10*exp(10*x1)", "x2"], {}),
        (sympy.erf(u), [2 * sympy.exp(-(u**2)) / sympy.sqrt(sympy.pi)], [sympy.exp(-(u**2))], {}),
        ("x1^2 + 2*x2^2", "2*x", ["2*x1", "4*x2"], {"space": vqep.Hilbert([1, 2])}),
        ("norm(x)^2/2", "J(x)", "x", {"space": vqep.SequenceLp(3, 3)}),
        ("integral(t*x^2)", "2*t*x", "2*x", {"space": vqep.L2((0, 1), 4)}),
        ("abs(x1)", np.sign, lambda x: 1, {}),
        ("abs(x1)", lambda x: 0.3, lambda x: 1.3, {"at": 0}),
        (lambda x: abs(x).sum(), lambda x: [-0.9, 1], lambda x: [-1.1, 1], {"at": [0, 1]}),
        ("x1^2", "2*x1", lambda x: np.nan, {}),
        # Branches that points of ordinary size miss.
        ("x1^2 + max(0, x1 - 5000)^2", "2*x1 + 2*max(0, x1 - 5000)", "2*x1", {}),
        ("max(0, 1/100 - (x1 - 7)^2)", lambda x: (abs(x - 7) < 0.1) * 2 * (7 - x), lambda x: 0, {}),
        ("abs(x1 + x2 + 300)", lambda x: np.sign(x.sum() + 300) + 0 * x, ["1", "1"], {}),
        ("min(x1, max(200, x1 - 9))", lambda x: 1 - (200 < x[0] < 209), "1", {}),
        # Right gradients that lose digits to cancellation.
        ("tanh(x1)", lambda x: 1 - np.tanh(x) ** 2, lambda x: 1.000001 - np.tanh(x) ** 2, {}),
        (lambda x: np.hypot(1, x) - x, lambda x: x / np.hypot(1, x) - 1, lambda x: -1 / (1 + x), {"n": 1}),
        ("0.3*x1 - 0.1*x1 - 0.2*x1", lambda x: 0.3 - 0.1 - 0.2, lambda x: 1e-9, {}),
        ("(x1 + 1)/10^30", lambda x: [1e-30, 0], lambda x: [1e-30, 1e-30], {}),
    ],
)
def test_right_and_wrong(function, right, wrong, options):
    assert vqep.check_gradient(function, right, **options).ok
    assert not vqep.check_gradient(function, wrong, **options).ok


@pytest.mark.parametrize(
    ("function", "gradient", "message"),
    [
        ("x1*x2", ["x2"], "1 entries, but the function has 2"),
        ("x1*y1", ["y1"], "holds y1"),
        ("x1", lambda x: 1 / 0, "ZeroDivisionError"),
        ("log(-1 - x1^2)", "x1", "no finite value"),
    ],
)
def test_bad_input_is_named(function, gradient, message):
    with pytest.raises(vqep.Error, match=message):
        vqep.check_gradient(function, gradient)


@pytest.mark.parametrize(
    ("name", "value"), [("seed", -1), ("space", 3), ("parameters", 3), ("at", []), ("at", [[1], [2, 3]])]
)
def test_a_bad_option_is_named(name, value):
    # The name must be the subject, since "at" is also a word of other messages.
    with pytest.raises(vqep.Error, match=rf"\b{name} must\b"):
        vqep.check_gradient("x1", "1", **{name: value})
