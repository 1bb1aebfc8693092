"""Test problems from the literature, with points that solve them and points that do not."""

import vqep


def _players(*players):
    return [
        {"variables": [f"x{i}"], "cost": cost, "constraints": list(own)}
        for i, (cost, *own) in enumerate(players, 1)
    ]


def _internet():
    share = "-x{0}*(1 - sum(x))/sum(x)"
    players = _players([share.format(1)], *[(share.format(i), "sum(x) <= 1") for i in range(2, 11)])
    return {"players": players, "lower": [0.3] + [0.01] * 9, "upper": [0.5] + [float("inf")] * 9}


_A8 = ("x1 + x2 <= 1", "x3 <= x1 + x2")
KNOWN = {
    "Harker": (
        {
            "players": _players(
                ("x1*(x1 + 8/3*x2 - 34)", "x1 + x2 <= 15"), ("x2*(x2 + 5/4*x1 - 24.25)", "x1 + x2 <= 15")
            ),
            "lower": 0,
            "upper": 10,
        },
        [(5, 9), (9, 6), (9.5, 5.5), (10, 5)],
        [(8.5, 6.5), (5, 9.0001), (0, 0)],
    ),
    "Facchinei and Kanzow A.1": (_internet(), [(0.3, *[0.069436415581] * 9)], [(0.3, *[0.0695] * 9)]),
    "Facchinei and Kanzow A.8": (
        {
            "players": _players(("-x1", *_A8), ("(x2 - 0.5)^2", *_A8), ["(x3 - 1.5*x1)^2"]),
            "lower": 0,
            "upper": [float("inf"), float("inf"), 2],
        },
        [(0.5, 0.5, 0.75), (2 / 3, 1 / 3, 1)],
        [(0.4, 0.6, 0.6)],
    ),
    "a degenerate game": (
        {
            "players": _players(
                ("(x1 - 2)^2*(x2 - 4)^4", "x1 + x2 <= 1"), ("(x2 - 3)^2*x1^4", "2*x1 + x2 <= 2")
            )
        },
        [(2, -2), (-2, 3), (0, 1), (1, 0)],
        [(0.004, 0.996)],
    ),
    "Kojima and Shindo": (
        {
            "operator": [
                "3*x1^2 + 2*x1*x2 + 2*x2^2 + x3 + 3*x4 - 6",
                "2*x1^2 + x1 + x2^2 + 10*x3 + 2*x4 - 2",
                "3*x1^2 + x1*x2 + 2*x2^2 + 2*x3 + 9*x4 - 9",
                "x1^2 + 3*x2^2 + 2*x3 + 3*x4 - 3",
            ],
            "lower": 0,
        },
        [(1.5**0.5, 0, 0, 0.5), (1, 0, 3, 0)],
        [(1, 0, 0, 0.5)],
    ),
    "Fukushima": (
        {
            "operator": "M@x + [0.2, 0.1, 0]*x^3 + [-4, 0.5, -0.5]",
            "parameters": {"M": [[2, -0.5, 0.1], [-0.5, 1, 0], [0.5, -0.2, 2]]},
            "constraints": [
                "sum([1, 0.4, 0.6]*x^2) <= 1",
                "sum([0.6, 0.4, 1]*x^2) <= 1",
                "sum(x) >= sqrt(3)",
            ],
        },
        [(0.916763984646, 0.484980246407, 0.330306576516)],
        [(0.6, 0.6, 0.6)],
    ),
    "Braess": (
        {
            "operator": "M@x + [50, 50, 10]",
            "parameters": {"M": [[11, 0, 10], [0, 11, 10], [10, 10, 21]]},
            "lower": 0,
            "constraints": "sum(x) == 6",
        },
        [(2, 2, 2)],
        [(3, 3, 0), (2, 2, 2.1)],
    ),
    "Binh and Korn": (
        {
            "objectives": ["4*dot(x, x)", "dot(x - 5, x - 5)"],
            "lower": 0,
            "upper": [5, 3],
            "constraints": "(x1 - 5)^2 + x2^2 <= 25",
        },
        [(0, 0), (1.5, 1.5), (3, 3), (4, 3), (5, 3)],
        [(2, 1), (1.5, 1.5001)],
    ),
    "a linear program under a narrow cone": (
        {
            "objectives": ["x2 - x1", "-x1 - x2"],
            "cone": {"generators": [[2, 1], [1, 2]]},
            "lower": 0,
            "constraints": ["x1 <= 1", "1 <= x1 + x2 <= 2"],
        },
        [(1, 0), (0, 2), (1, 1)],
        [(0, 1)],
    ),
}

_RIVER_LIMITS = ["3.25*x1 + 1.25*x2 + 4.125*x3 <= 100", "2.2915*x1 + 1.5625*x2 + 2.8125*x3 <= 100"]
# KNOWN, which is also solved at every scale and from random starts, and two more for the certificate.
PUBLISHED = KNOWN | {
    "Facchinei and Kanzow A.13, the river basin": (
        {
            "players": _players(
                ["x1*(0.1 + 0.01*x1 - 3 + 0.01*sum(x))"],
                ["x2*(0.12 + 0.05*x2 - 3 + 0.01*sum(x))"],
                ["x3*(0.15 + 0.01*x3 - 3 + 0.01*sum(x))"],
            ),
            "lower": 0,
            "constraints": _RIVER_LIMITS,
        },
        [(21.14479601541, 16.027853447025, 2.725962700882)],
        [(21, 16, 2.7)],
    ),
    # It is solved by the (t, 10 - t) with t in [0, 10].
    "EMPLIB's simple QVI": (
        {"operator": ["x1 - 10", "x2 - 10"], "lower": 0, "constraints": ["y1 + x2 <= 10", "x1 + y2 <= 10"]},
        [(5, 5), (0, 10), (10, 0)],
        [(4, 5), (6, 5)],
    ),
}


def known(name):
    keys, solutions, others = PUBLISHED[name]
    return vqep.define(**keys), solutions, others
