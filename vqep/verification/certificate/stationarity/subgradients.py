"""The subdifferentials of the criteria and the normal cone at one point, as a linear image of one cone.

Under weights c_k >= 0 on the criteria g_k, and multipliers on the active constraints, each subgradient of the
Lagrangian is G w, for a vector w of *coefficients*. The first coefficients are the c_k, and the multipliers
are among the others. These are the *roots*. A function with the coefficient t contributes

    if it is smooth        t times its gradient;
    if it is a maximum     its pieces that are on top, each with a new coefficient s_i >= 0, where sum(s) = t;
    if it is norm(v, p)    at v = 0, the derivative of v times new coefficients u, where norm(u, q) <= t.

Here q is the dual exponent of p. An absolute value is the maximum of two pieces. So the products of weights
and subgradients are unknowns of their own, and stationarity, G w = 0, is linear in them.

Kinks and constraints within a given radius count as active. The *face* is the set of points that lie on all
of them exactly. G w is a true subgradient only there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import is_dense, norm2, row_lengths, stack, to_dense
from spaces.sets.affine_norms import AffineNorm, opened, plain_norm
from spaces.sets.functions import Function, Maximum, terms_of
from spaces.sets.norm_sums import GroupNorm, NormBall
from spaces.sets.region import Region

# Up to this many variables, matrices are dense, which spares the overhead of sparse ones.
_MOST_DENSE = 60


class Ball(NamedTuple):
    """The condition norm(w[members], q) <= w[parent]."""

    parent: int
    members: Index
    q: float

    @property
    def norm(self) -> GroupNorm:
        """The q-norm, as a function of w[members]."""
        return plain_norm(self.members.size, self.q)


class Curvature(NamedTuple):
    """The Lagrangian's Hessian has the term factor * w[coefficient] times that of the function."""

    coefficient: int
    factor: float
    function: Function


def may_have_kinks(function: Function) -> bool:
    """Whether the function has kinks that `Subgradients` can describe."""
    return function.has_kinks or function.opened_at_norms() is not function


class Subgradients:
    """The matrix G of the module's docstring, the cone of its coefficients, and the equations of the face.

    Attributes:
        x: the point.
        radius: the distance within which a kink or a constraint counts as active.
        roots: for each coefficient, the root from which it descends.
        signed: the coefficients that may be negative: those of equalities, and the members of balls.
        family_parents: for each maximum, the coefficient that the shares of its pieces add up to.
        shares, families: the coefficients that are such shares, and the number of the maximum of each.
        balls: the conditions of the norms.
        depth: a bound on how deeply the maxima are nested.
        curvatures: what the Jacobian of f without its norms lacks of the Lagrangian's.
        constraints, multipliers: the positions of the active rows and functions among the region's, and
            their coefficients.
        is_regular: False if a kink is concave, or cannot be described. G then means nothing.
        has_kinked_constraint: whether an active constraint has a kink here.
    """

    def __init__(self, criteria: Sequence[Function], region: Region, x: Array, radius: float) -> None:
        self.x = x
        self.radius = radius
        self.roots = list(range(len(criteria)))
        self.signed: list[int] = []
        self.family_parents: list[int] = []
        self.shares: list[int] = []
        self.families: list[int] = []
        self.balls: list[Ball] = []
        self.depth = 0
        self.curvatures: list[Curvature] = []
        self.constraints: list[int] = []
        self.multipliers: list[int] = []
        self.is_regular = True
        # Rows that are added to the columns of G with these numbers.
        self._columns: list[Index] = []
        self._gradients: list[Matrix] = []
        # The face's equations, as their values at x, their gradients and the sizes of their terms.
        self._gaps: list[Array] = [np.empty(0)]
        self._normals: list[Matrix] = [np.empty((0, x.size))]
        self._gap_sizes: list[Array] = [np.empty(0)]

        for coefficient, criterion in enumerate(criteria):
            self._add(criterion, coefficient, 1.0, is_criterion=True)
        kinks_of_criteria = self.kink_count
        self._add_curved_constraints(region)
        self.has_kinked_constraint = self.kink_count > kinks_of_criteria
        if self.kink_count:  # Without a kink the caller has no use for the rest.
            self._add_polyhedron(region)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.roots)

    @property
    def kink_count(self) -> int:
        """The number of maxima and norms that have a kink here."""
        return len(self.family_parents) + len(self.balls)

    def matrices(self) -> tuple[Matrix, Matrix]:
        """G, and for each of its entries the sizes of the terms that were added up to it."""
        columns = np.concatenate([np.empty(0, int), *self._columns])
        gradients = stack([np.empty((0, self.x.size)), *self._gradients])
        adding = self._selection(columns, np.ones(columns.size), self.size)
        return gradients.T @ adding, abs(gradients).T @ adding

    def face(self, negligible: float) -> tuple[Array, Matrix, Array]:
        """The face's equations gaps + normals @ (y - x) = 0, and the allowance of each gap.

        A gap is forgiven its rounding, and the `negligible` distance.
        """
        normals = stack(self._normals)
        sizes = np.concatenate(self._gap_sizes) + abs(normals) @ np.abs(self.x)
        return np.concatenate(self._gaps), normals, ROUNDING * sizes + negligible * row_lengths(normals)

    def _selection(self, at: Index, factors: Array, width: int) -> Matrix:
        """The matrix whose row i has factors[i] in the column at[i], and zeros elsewhere."""
        if self.x.size > _MOST_DENSE or at.size * width > _MOST_DENSE**3:
            return sparse.csr_array((factors, at, np.arange(at.size + 1)), (at.size, width))
        rows = np.zeros((at.size, width))
        rows[np.arange(at.size), at] = factors
        return rows

    def _new(self, count: int, parent: int | None = None) -> Index:
        """So many new coefficients. Without a parent, each is a root."""
        new = np.arange(self.size, self.size + count)
        if parent is None:
            self.roots += new.tolist()
        else:
            self.roots += [self.roots[parent]] * count
        return new

    def _new_shares(self, parent: int, counts: Index) -> Index:
        """New coefficients for maxima with these numbers of pieces. Each one's add up to the parent."""
        shares = self._new(counts.sum(), parent)
        self.shares += shares.tolist()
        self.families += (len(self.family_parents) + np.repeat(np.arange(counts.size), counts)).tolist()
        self.family_parents += [parent] * counts.size
        return shares

    def _put(self, coefficients: Index, gradients: Matrix) -> None:
        """Add each gradient, a row, to the column of G that belongs to its coefficient."""
        self._columns.append(coefficients)
        self._gradients.append(self._in_one_form(gradients))

    def _hold(self, gaps: Array, normals: Matrix, sizes: Array) -> None:
        """Add equations to the face."""
        self._gaps.append(gaps)
        self._normals.append(self._in_one_form(normals))
        self._gap_sizes.append(sizes)

    def _in_one_form(self, rows: Matrix) -> Matrix:
        """The rows as a dense matrix if the variables are few, and else as a sparse one."""
        if self.x.size > _MOST_DENSE:
            return sparse.csr_array(rows)
        if is_dense(rows):
            return rows
        return to_dense(rows)

    def _add(self, function: Function, coefficient: int, factor: float, is_criterion: bool = False) -> None:
        """Add the subgradients of factor * function, times the coefficient.

        The Jacobian of f has the curvature of a criterion's own terms already, except for its norms.
        """
        for weight, term in terms_of(opened(function), factor):
            if isinstance(term, NormBall):
                term = term.norm
            smooth_part = self._add_kinks(term, coefficient, weight)
            if smooth_part is not None:
                self._put(np.array([coefficient]), weight * smooth_part.partials(self.x)[None])
            is_counted = is_criterion and not isinstance(term, GroupNorm | AffineNorm)
            if is_counted and smooth_part is None and not term.is_beside_kink(self.x, self.radius):
                # That of the piece on top gives way to the mean of the pieces' curvatures. Beside the kink
                # of a norm, the local model has left it out already.
                self.curvatures.append(Curvature(coefficient, -weight, term))
            elif not is_counted and smooth_part is not None:
                self.curvatures.append(Curvature(coefficient, weight, smooth_part))

    def _add_kinks(self, term: Function, coefficient: int, weight: float) -> Function | None:
        """Add the kinks that the term has here, and return the part of it that is smooth, if any."""
        known_kinks = self.kink_count
        smooth_part: Function | None = term
        if isinstance(term, GroupNorm):
            smooth_part = self._add_groups(term, coefficient, weight)
        elif isinstance(term, AffineNorm):
            entries = term.entries(self.x)
            if (np.abs(entries) <= self._margins(term.B)).all():
                self._add_ball(entries, term.B, term.p, coefficient, weight)
                smooth_part = None
        elif isinstance(term, Maximum) and term.best is None:
            self._add_maximum(term, coefficient, weight)
            smooth_part = None
        elif term.has_kinks:
            self.is_regular = False
        if weight < 0 and self.kink_count > known_kinks:
            self.is_regular = False
        return smooth_part

    def _margins(self, gradients: Matrix) -> Array:
        """How far functions with these gradients, one a row, change within the radius or by rounding."""
        return self.radius * row_lengths(gradients) + ROUNDING * (abs(gradients) @ np.abs(self.x))

    def _add_maximum(self, maximum: Maximum, coefficient: int, weight: float) -> None:
        """Add the pieces that are on top."""
        pieces = [opened(piece) for piece in maximum.parts]
        values = np.array([piece.value(self.x) for piece in pieces])
        gradients = np.array([piece.partials(self.x) for piece in pieces])
        top = int(values.argmax())
        gaps = values - values[top]
        normals = gradients - gradients[top]
        sizes = np.abs(values) + abs(values[top]) + np.abs(gradients) @ np.abs(self.x)
        (on_top,) = np.nonzero(-gaps <= self._margins(normals) + ROUNDING * sizes)
        if on_top.size == 1:
            self._add(pieces[top], coefficient, weight)
            return
        others = on_top[on_top != top]
        self._hold(gaps[others], normals[others], sizes[others])
        self.depth += any(piece.has_kinks for piece in pieces)
        for share, i in zip(self._new_shares(coefficient, np.array([on_top.size])), on_top):
            self._add(pieces[i], int(share), weight)

    def _add_ball(self, entries: Array, B: Matrix, p: float, coefficient: int, weight: float) -> None:
        """Add a p-norm at its kink. Its vector has these entries, and the derivative B."""
        members = self._new(entries.size, coefficient)
        self.signed += members.tolist()
        self.balls.append(Ball(coefficient, members, p / (p - 1)))
        self._put(members, weight * B)
        self._hold(entries, B, np.zeros(entries.size))

    def _add_groups(self, norm: GroupNorm, coefficient: int, weight: float) -> Function | None:
        """Add the groups of a sum of norms that have a kink here, and return the sum of the others."""
        entries = norm.entries(self.x)
        margins = norm.scales * (self.radius + ROUNDING * np.abs(norm.center))
        if norm.has_flat_pieces:
            is_kinked = self._add_flat_groups(norm, margins, coefficient, weight)
        else:
            is_kinked = np.logical_and.reduceat(np.abs(entries) <= margins, norm.starts)
            for start, count in zip(norm.starts[is_kinked], norm.counts[is_kinked]):
                group = slice(start, start + count)
                B = self._selection(norm.at[group], norm.scales[group], self.x.size)
                self._add_ball(entries[group], B, norm.p, coefficient, weight)
        return norm.times(np.where(is_kinked, 0.0, 1.0))

    def _add_flat_groups(self, norm: GroupNorm, margins: Array, coefficient: int, weight: float) -> Index:
        """Add each group that has a tie for the largest of its u_i and -u_i. Returns the mask of those."""
        u = norm.entries(self.x)
        # Entry i gives the pieces 2 i and 2 i + 1, so the pieces of a group stay together.
        values = np.c_[u, -u].ravel()
        slopes = np.c_[norm.scales, -norm.scales].ravel()
        tops = np.repeat(norm.sizes(u), 2 * norm.counts)
        group_margins = np.repeat(np.maximum.reduceat(margins, norm.starts), 2 * norm.counts)
        is_on_top = tops - values <= 2 * group_margins + ROUNDING * tops
        counts = np.add.reduceat(is_on_top.astype(int), 2 * norm.starts)
        is_kinked = counts > 1
        (pieces,) = np.nonzero(is_on_top & np.repeat(is_kinked, 2 * norm.counts))
        if not pieces.size:
            return is_kinked

        counts = counts[is_kinked]
        gradients = self._selection(norm.at[pieces // 2], slopes[pieces], self.x.size)
        self._put(self._new_shares(coefficient, counts), weight * gradients)
        # On the face, each piece equals the one before it in its group. Such a chain keeps the matrix sparse.
        later = np.delete(np.arange(pieces.size), np.cumsum(counts) - counts)
        values = values[pieces]
        normals = gradients[later] - gradients[later - 1]
        self._hold(values[later] - values[later - 1], normals, abs(values[later]))
        return is_kinked

    def _add_curved_constraints(self, region: Region) -> None:
        """Add the constraints h(y) <= 0 that are active or broken."""
        for position, constraint in enumerate(region.functions, start=region.row_count):
            h = opened(constraint)
            value = h.value(self.x)
            gradient = h.partials(self.x)
            # The terms' gradients may cancel, as those of norm(y) - y1 do along an edge of that cone.
            term_sizes = sum(abs(weight * term.partials(self.x)) for weight, term in terms_of(h))
            size = float(term_sizes @ np.abs(self.x))
            if value < -self.radius * norm2(gradient) - ROUNDING * size:
                continue
            (multiplier,) = self._new(1).tolist()
            self.constraints.append(position)
            self.multipliers.append(multiplier)
            self._add(h, multiplier, 1.0)
            self._hold(np.array([value]), gradient[None], np.array([size]))

    def _add_polyhedron(self, region: Region) -> None:
        """Add the rows and bounds that are active or broken."""
        x = self.x
        rows, sides = region.all_rows
        gaps = rows @ x - sides
        is_equality = np.arange(sides.size) >= region.b.size
        (active,) = np.nonzero(is_equality | (gaps >= -self._margins(rows)))
        multipliers = self._new(active.size)
        self.constraints += active.tolist()
        self.multipliers += multipliers.tolist()
        self.signed += multipliers[is_equality[active]].tolist()
        self._put(multipliers, rows[active])
        self._hold(gaps[active], rows[active], np.abs(sides[active]))

        for sign, bounds in ((-1.0, region.lower), (1.0, region.upper)):
            gaps = sign * (x - bounds)
            (active,) = np.nonzero(gaps >= -self.radius - ROUNDING * np.abs(x))
            normals = self._selection(active, np.full(active.size, sign), x.size)
            self._put(self._new(active.size), normals)
            self._hold(gaps[active], normals, np.zeros(active.size))

    def into_cone(self, w: Array) -> Array:
        """Coefficients near w that meet all their conditions. The check of a balance relies on this."""
        inside = np.maximum(w, 0.0)
        inside[self.signed] = w[self.signed]
        # Each pass settles one more level of the maxima, from the roots downwards.
        for _ in range(self.depth + 1):
            if not self.shares:
                break
            shares = inside[self.shares]
            totals = np.bincount(self.families, shares)[self.families]
            # Where all shares of a maximum are 0, they say nothing, and equal ones serve.
            fractions = 1 / np.bincount(self.families)[self.families]
            np.divide(shares, totals, out=fractions, where=totals > 0)
            inside[self.shares] = fractions * inside[self.family_parents][self.families]
        for ball in self.balls:
            length = ball.norm.value(inside[ball.members])
            if length > inside[ball.parent]:
                inside[ball.members] *= inside[ball.parent] / length
        return inside

    def magnitudes(self, w: Array) -> Array:
        """The size to which each coefficient is known: its own, or for a member of a ball its radius."""
        sizes = np.abs(w)
        for ball in self.balls:
            sizes[ball.members] = sizes[ball.parent]
        return sizes

    def links(self) -> Matrix:
        """The matrix L for which L w = 0 says that the shares of each maximum add up to its coefficient."""
        count = len(self.family_parents)
        rows = np.array([*self.families, *range(count)], int)
        columns = np.array([*self.shares, *self.family_parents], int)
        signs = np.r_[np.ones(len(self.shares)), -np.ones(count)]
        return sparse.csr_array((signs, (rows, columns)), (count, self.size))
