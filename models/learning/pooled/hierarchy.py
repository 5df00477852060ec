"""Gaussian effects whose variances are estimated from the data, fitted by Newton's method.

An arc has one quantity (such as a log rate) or two (a log price and a log spread). Arrays hold the quantities
first and the arcs or effects last, so a stack of 2 x 2 matrices has the shape (2, 2, arcs). The equations are
under "Update" in docs/learning.md.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...arrays import Floats, Ints, sums
from .design import FIXED_GROUPS, GROUPS, DesignMatrix

# Shrinkage constant: a variance's initial value has the weight of this many well-measured effects.
_GUESS_WEIGHT = 2.0
# The relative tolerance of conjugate gradients. The next Newton step corrects the remaining error.
_CG_RTOL = 1e-2
_CG_STEPS = 60  # The most iterations of conjugate gradients, which bounds the time of a Newton step.


@dataclass(frozen=True, eq=False)
class SharedEffects:
    """The Laplace posterior of the effects that arcs share.

    Attributes:
        effect: The posterior mode, shape (quantities, effects).
        covariance: Each effect's covariance given all the others, shape (quantities, quantities, effects).
        variance: The prior variance of each group's effects, shape (quantities, groups).
    """

    effect: Floats
    covariance: Floats
    variance: Floats

    @classmethod
    def prior(cls, group: Ints, variance: Floats) -> Self:
        """Return the effects before any data, given each effect's `group` and each group's `variance`."""
        return cls(np.zeros((len(variance), len(group))), diagonal(variance[:, group]), variance)

    def arc_covariance(self, rows: DesignMatrix) -> Floats:
        """Return the covariance of each arc's sum of effects, ignoring that between different effects."""
        return rows.squared.to_arcs(self.covariance)

    def with_curvature(self, rows: DesignMatrix, information: Floats) -> Self:
        """Return the same effects, with their covariance recomputed from each arc's `information`."""
        precision = diagonal(1 / self.variance[:, rows.group])
        return replace(self, covariance=inverse(rows.squared.to_effects(information) + precision))

    def step(
        self, rows: DesignMatrix, score: Floats, information: Floats, guess: Floats, max_step: float
    ) -> Self:
        """Take one Newton step in the effects, and update each group's variance by MacKay's rule.

        Call `with_curvature` first, because the covariance serves as the preconditioner.

        Args:
            rows: The design matrix of the arcs that have data.
            score: The gradient of each arc's log likelihood, shape (quantities, arcs).
            information: Its curvature, shape (quantities, quantities, arcs).
            guess: The groups' initial variances, shape (quantities, groups).
            max_step: The step is scaled down so that no effect changes by more than this.
        """
        precision = 1 / self.variance[:, rows.group]
        gradient = rows.to_effects(score) - precision * self.effect
        of_data = rows.gram(information)

        def curvature(flat: Floats) -> Floats:
            effect = flat.reshape(gradient.shape)
            return (of_data(effect) + precision * effect).ravel()

        def preconditioner(flat: Floats) -> Floats:
            return times(self.covariance, flat.reshape(gradient.shape)).ravel()

        shape = gradient.size, gradient.size
        change, _ = cg(
            LinearOperator(shape, curvature, dtype=float),
            gradient.ravel(),
            M=LinearOperator(shape, preconditioner, dtype=float),
            rtol=_CG_RTOL,
            maxiter=_CG_STEPS,
        )
        change *= max_step / np.abs(change).max(initial=max_step)
        effect = self.effect + change.reshape(gradient.shape)
        measured = 1 - np.einsum("iin->in", self.covariance) * precision
        squares, freedom = (
            np.array([sums(rows.group, row, len(GROUPS)) for row in amount])
            for amount in (effect**2, measured)
        )
        variance = estimated_variance(squares, freedom, guess)
        # The city's variance may rise but not fall, which acts as a heavy tail when the prior is far off.
        city = np.maximum(variance[:, 0], guess[:, 0])
        variance[:, :FIXED_GROUPS], variance[:, 0] = guess[:, :FIXED_GROUPS], city
        return type(self)(effect, self.covariance, variance)


@dataclass(frozen=True, eq=False)
class MixedEffects:
    """Shared effects, and a Gaussian effect of its own for each arc that has data.

    Attributes:
        shared: The shared effects.
        own: The posterior mode of the arcs' own effects, shape (quantities, arcs).
        own_covariance: Their covariance given the shared effects, shape (quantities, quantities, arcs).
        own_variance: Their prior variance, shape (quantities,).
    """

    shared: SharedEffects
    own: Floats
    own_covariance: Floats
    own_variance: Floats

    @classmethod
    def prior(cls, group: Ints, guess: Floats, arcs: int) -> Self:
        """Return the effects before any data, for this number of `arcs`.

        `guess` has shape (quantities, groups + 1). It holds each group's initial variance, and then that of
        the arcs' own effects.
        """
        own = np.zeros((len(guess), arcs))
        return cls(
            SharedEffects.prior(group, guess[:, :-1]), own, diagonal(own + guess[:, -1:]), guess[:, -1]
        )

    def step(
        self,
        rows: DesignMatrix,
        score: Floats,
        information: Floats,
        guess: Floats,
        max_step: float,
        centred: bool = False,
        determinant: bool = False,
    ) -> Self:
        """A Newton step in all effects. The arcs' own are eliminated first, and found last.

        Args:
            rows: The effects of the arcs that have data.
            score: Shape (quantities, arcs). The gradient of each arc's log likelihood.
            information: Shape (quantities, quantities, arcs). Its curvature.
            guess: The initial variances, as in `prior`.
            max_step: The largest change in any effect.
            centred: Whether the effects on the second quantity are centred, because the caller estimates what
                all arcs have in common.
            determinant: Whether to add the leading term of Laplace's determinant, which is each arc's
                leverage, to the gradient. It suits a log price and a log spread. Without it, spreads come out
                too small.
        """
        precision = 1 / self.own_variance[:, None]
        covariance = inverse(information + diagonal(precision))
        absorbed = product(covariance, information)  # The own effect undoes this much of a shared change.
        reduced = precision[:, None] * absorbed  # This information reaches the shared effects.
        shared = self.shared.with_curvature(rows, reduced)
        arc_covariance = shared.arc_covariance(rows)
        measured = 1 - np.einsum("iin->in", covariance + sandwich(absorbed, arc_covariance)) * precision
        if determinant:
            score = score + measured[0] + (arc_covariance[0] * reduced[0]).sum(axis=0)
        if centred:
            score = _centred(score, information, covariance, precision, self.own, shared)

        own_step = times(covariance, score - precision * self.own)
        shared = shared.step(rows, score - times(information, own_step), reduced, guess[:, :-1], max_step)
        change = own_step - times(absorbed, rows.to_arcs(shared.effect - self.shared.effect))
        own = self.own + np.clip(change, -max_step, max_step)
        variance = estimated_variance(
            (own**2).sum(axis=1), np.maximum(measured.sum(axis=1), 0.0), guess[:, -1]
        )
        return type(self)(shared, own, inverse(information + diagonal(1 / variance[:, None])), variance)

    def with_city_effect(self, quantity: int, change: float, variance: float | None = None) -> Self:
        """Return the fit with `change` added to the city's effect on one quantity.

        If `variance` is given, it replaces both the prior and the posterior variance of that effect.
        """
        effect, covariance, variances = (array.copy() for array in vars(self.shared).values())
        effect[quantity, 0] += change
        if variance is not None:
            covariance[0, 1, 0] = covariance[1, 0, 0] = 0.0
            variances[quantity, 0] = covariance[quantity, quantity, 0] = variance
        return replace(self, shared=SharedEffects(effect, covariance, variances))

    def damped(self, before: Self, share: float) -> Self:
        """Return the fit with its effects moved only this `share` of the way from those of `before`."""
        effect = before.shared.effect + share * (self.shared.effect - before.shared.effect)
        own = before.own + share * (self.own - before.own)
        return replace(self, shared=replace(self.shared, effect=effect), own=own)

    def capped(self, variance: Floats) -> Self:
        """Return the fit with every estimated prior variance capped at `variance`, shape (quantities,)."""
        groups = self.shared.variance.copy()
        groups[:, FIXED_GROUPS:] = np.minimum(groups[:, FIXED_GROUPS:], variance[:, None])
        shared = replace(self.shared, variance=groups)
        return replace(self, shared=shared, own_variance=np.minimum(self.own_variance, variance))

    def widened(self, place: Ints, arcs: int) -> Self:
        """Extend the fit to a larger number of `arcs`, among which the present ones are at `place`."""
        own = np.zeros((len(self.own), arcs))
        covariance = diagonal(own + self.own_variance[:, None])
        own[:, place], covariance[..., place] = self.own, self.own_covariance
        return type(self)(self.shared, own, covariance, self.own_variance)

    def mode(self, rows: DesignMatrix) -> Floats:
        """Return each arc's sum of shared and own effects, shape (quantities, arcs)."""
        return rows.to_arcs(self.shared.effect) + self.own

    def among(self, rows: DesignMatrix, place: Ints, own_rows: DesignMatrix) -> tuple[Floats, Floats]:
        """Return the mode and covariance on a set of arcs that includes arcs without data.

        Args:
            rows: The design matrix of the whole set.
            place: The indices, within that set, of the arcs that have data.
            own_rows: The design matrix of the arcs that have data.
        """
        mode, covariance = rows.to_arcs(self.shared.effect), self.shared.arc_covariance(rows)
        mode[:, place] += self.own
        for quantity, variance in enumerate(self.own_variance):
            covariance[quantity, quantity] += variance
        covariance[..., place] = self.covariance(own_rows)
        return mode, covariance

    def covariance(self, rows: DesignMatrix) -> Floats:
        """Return each arc's posterior covariance, shape (quantities, quantities, arcs).

        The more data an arc has, the less the uncertainty of the shared effects matters to it.
        """
        passed_on = self.own_covariance / self.own_variance[None, :, None]
        return self.own_covariance + sandwich(passed_on, self.shared.arc_covariance(rows))


def _centred(
    score: Floats,
    information: Floats,
    covariance: Floats,
    precision: Floats,
    own: Floats,
    shared: SharedEffects,
) -> Floats:
    """Return the arcs' gradients without their common pull on the second quantity.

    The result is what the gradients would be after fitting the best effect for the whole city. `covariance`
    is the posterior covariance of the arcs' `own` effects, and `precision` is their prior precision.
    """
    passed_on = precision[:, None] * covariance  # This maps an arc's gradient to the shared effects'.
    reduced, city_precision = product(passed_on, information)[0].sum(axis=1), 1 / shared.variance[0, 0]
    # When the second quantity rises by 1, the best value of the first changes as this direction says.
    ridge = np.array([-reduced[1] / (reduced[0] + city_precision), 1.0])
    prior_pull = [city_precision * shared.effect[0, 0], 0]
    pull = times(passed_on, score + times(information, own)).sum(axis=1) - prior_pull
    response = np.einsum("ijn,j->in", information, ridge)
    curvature = ridge @ times(passed_on, response).sum(axis=1) + city_precision * ridge[0] ** 2
    return score - (ridge @ pull) / max(curvature, 1e-9) * response


def estimated_variance(squares: Floats, freedom: Floats, guess: Floats) -> Floats:
    """Return MacKay's update of a prior variance, shrunk toward its initial value `guess`.

    `squares` is the sum of the squared effects, and `freedom` is the effective number of effects that the
    data determine.
    """
    return (squares + _GUESS_WEIGHT * guess) / (freedom + _GUESS_WEIGHT)


def diagonal(entries: Floats) -> Floats:
    """Return a stack of diagonal matrices, from shape (k, n) to shape (k, k, n)."""
    return np.eye(len(entries))[:, :, None] * entries


def inverse(matrices: Floats) -> Floats:
    """Invert each of a stack of symmetric 1 x 1 or 2 x 2 matrices."""
    if len(matrices) == 1:
        return 1 / matrices
    (first, cross), (_, second) = matrices
    return np.array([[second, -cross], [-cross, first]]) / (first * second - cross**2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix of a stack by its vector."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def product(left: Floats, right: Floats) -> Floats:
    """Multiply two stacks of matrices, pair by pair."""
    return np.einsum("ijn,jkn->ikn", left, right)


def sandwich(outer: Floats, inner: Floats) -> Floats:
    """Return `outer @ inner @ outer.T` for each pair of matrices."""
    return product(product(outer, inner), outer.swapaxes(0, 1))
