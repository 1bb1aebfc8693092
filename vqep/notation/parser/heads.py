r"""What a paper writes around a formula: the head of a definition, and the braces of a set.

    definition = head "=" formula                                   (Au)(s) = u(s) + 1
    set        = [name "="] "{" name ["in" space] (":" | "|") relations "}"

Both are taken off before the grammar reads the rest. They may have names of their own for the point, the
index and the time, which are then changed to those of the language: x and y, k and t.
"""

from __future__ import annotations

import re
from string import digits

from spaces.numerics.errors import InputError
from vqep.notation.parser.brackets import outermost, relations_in, split, unwrapped
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.misreads import holds_variable
from vqep.notation.parser.tokens import Token, Tokens, canonical, texts
from vqep.notation.scope import Scope

# The signs that a head may hold besides names.
_HEAD_SIGNS = {"(", ")", "[", "]", ",", "_", "{", "}", ".."}
# In a function space these arguments of a head are the time. Any other is the point itself.
_TIMES = ("t", "s", "r", "tau")
# The name of a starting point, such as x_0, u^{1} or x0(t).
_START = re.compile(r"[uvwxz](?:_?(?P<subscript>[01])|\^\{[01]\})(\(t\))?")
# The name of a whole space, such as H, R^{n} or L^{2}([0,1]).
_SPACE = re.compile(r"(R|L|l|ell|H|E|X)\d*(\^\{\w+\}|_\{\w+\})?([(\[][-\w,.()\[\]]+[)\]])?")


def without_head(parser: Grammar, tokens: Tokens) -> Tokens:
    """Return the right side of a definition such as F_i(x) = ..., (Au)(s) = ... or x_0 = ...

    Tokens that are no definition are returned as they are.
    """
    scope = parser.scope
    head, *others = split(tokens, "==")
    if scope.space is None or not others or not head:
        return tokens
    body = tokens[len(head) + 1 :]
    start = _START.fullmatch("".join(texts(head)))
    if start and not holds_variable(body):
        # x_1 is also the first entry of x. It is only a starting point if that is given in t or k.
        may_be_entry = start["subscript"] == "1" and not parser.holds_running_name(tokens)
        if not may_be_entry:
            return body

    if head[0].kind == "function" and scope.gives_way(head[0].text):
        # A definition may take the name of a function that is not reserved.
        head = [head[0]._replace(kind="name"), *head[1:]]
    if not _is_head(head, scope):
        return tokens
    new_names = _new_names(head, body, scope)
    if new_names is None:
        return tokens
    # The names are exchanged, so that the body's own t does not collide with an s that becomes t.
    old_names = {new: old for old, new in new_names.items()}
    return _renamed(body, old_names | new_names)


def _is_head(head: Tokens, scope: Scope) -> bool:
    """Whether the tokens are only names and brackets, of which the first name is free to be defined."""
    if any(token.kind != "name" and token.text not in _HEAD_SIGNS for token in head):
        return False
    names = [canonical(token.text) for token in head if token.kind == "name"]
    if not names:
        return False
    # J is the duality map, but also a usual name for an objective. Any other known name, as in Ax = q, makes
    # the text a relation.
    return names[0] == "J" or not scope.knows(names[0])


def _new_names(head: Tokens, body: Tokens, scope: Scope) -> dict[str, str] | None:
    """Return the language's name for each of the head's own: for F_i(u), u is x and i is k.

    Return None if the head has more of them than the language, or if one is a parameter.
    """
    indices, arguments = _indices_and_arguments(head)
    if any(name in scope.parameters for name in indices + arguments):
        return None
    times = []
    points = []
    for name in arguments:
        if name in _TIMES and scope.grid:
            times.append(name)
        elif name not in points:
            points.append(name)
    if len(indices) > 1 or len(times) > 1 or len(points) > 2 or (indices and "k" in scope.parameters):
        return None

    # The order in the head decides: in f(y, x), the paper's y is the language's x.
    new_names = dict(zip(points, "xy"))
    if times:
        new_names[times[0]] = "t"
    formula = split(body, ",", "∀")[0]
    # An index with a range of its own, as in F_i(x) = x_i, i = 1, ..., n, is bound by that.
    if indices and indices[0] not in texts(body[len(formula) :]):
        new_names[indices[0]] = "k"
    return new_names


def _indices_and_arguments(head: Tokens) -> tuple[list[str], list[str]]:
    """Return the names in a head that are subscripts, and its other names after the first.

    The latter lose their numbers, so that F_i(u1, u2) gives [i] and [u, u]. An n is neither.
    """
    places = [at for at, token in enumerate(head) if token.kind == "name"]
    indices = []
    for at in places:
        name = canonical(head[at].text)
        if texts(head[at - 2 : at]) == ["_", "{"] and name != "n":
            indices.append(name)
    arguments = []
    for at in places[1:]:
        name = canonical(head[at].text)
        if name not in indices and name != "n":
            arguments.append(name.rstrip(digits))
    return indices, arguments


def without_set_braces(tokens: Tokens, scope: Scope) -> Tokens:
    """Return the relations of a set such as C = {x in H : ‖x‖ <= 1}, or of a system {y1 <= 1, y2 <= 1}.

    Any other tokens are returned as they are.
    """
    head, *others = split(tokens, "==")
    # C = {...} names a set, but y1 = {...} is an equation.
    is_named = len(others) == 1 and bool(head) and head[0].kind == "name" and not holds_variable(head[:1])
    braces = tokens
    if is_named:
        braces = others[0]
    inside = unwrapped(braces, "{")
    separators = [at for at in outermost(inside) if inside[at].text in (":", "|")]
    if separators and inside[0].kind == "name" and relations_in(inside[separators[0] + 1 :]):
        return _relations_of_set(inside, separators[0], scope)
    if not is_named and relations_in(inside):
        return inside
    return tokens


def _relations_of_set(inside: Tokens, separator: int, scope: Scope) -> Tokens:
    """Return the relations that the tokens in a set's braces state. Their colon or bar is at `separator`."""
    declaration = inside[:separator]
    relations = inside[separator + 1 :]
    point, *regions = split(declaration, "∈")
    name = point[0].text
    if texts(point[1:]) not in ([], ["(", "t", ")"]):
        raise InputError("A set begins with its variable alone, as in {x : ...}.")
    if regions and not _is_whole_space(regions[0], scope):
        # In {x in [0, 1]^n : ...}, the declaration is a constraint too.
        comma = inside[separator]._replace(text=",")
        relations = [*declaration, comma, *relations]
    uses_y = holds_variable([token for token in relations if token.text[0] == "y"])
    if name in ("x", "y") or uses_y:
        return relations
    # The point is y, since an x in the relations is the one with which the set moves.
    return _renamed(relations, {name: "y"})


def _is_whole_space(region: Tokens, scope: Scope) -> bool:
    """Whether the tokens name a whole space, such as R^n, and so constrain nothing."""
    return bool(_SPACE.fullmatch("".join(texts(region)))) and not scope.knows(region[0].text)


def _renamed(tokens: Tokens, new_names: dict[str, str]) -> list[Token]:
    """Return the tokens with new names, which keep their numbers: if u becomes x, u1 becomes x1."""
    result = []
    for token in tokens:
        if token.kind in ("name", "differential"):
            name = canonical(token.text)
            stem = name.rstrip(digits)
            if stem in new_names:
                token = token._replace(text=new_names[stem] + name.removeprefix(stem))
        result.append(token)
    return result
