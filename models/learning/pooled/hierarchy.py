"""Gaussian effects whose variances are estimated from the data, fitted by Newton's method.

An arc has one quantity (such as a log rate) or two (a log price and a log spread). Arrays hold the quantities
first and the arcs or effects last, so a stack of 2 x 2 matrices has the shape (2, 2, arcs).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...arrays import Floats, Ints, sums
from .design import FIXED_GROUPS, GROUPS, DesignMatrix

_GUESS_WEIGHT = 2.0  # a variance's first guess counts as this many well-measured effects
_CG_RTOL = 1e-2  # of conjugate gradients; the next Newton step mends what is left
_CG_STEPS = 60  # at most, which bounds the time of a Newton step


@dataclass(frozen=True, eq=False)
class SharedEffects:
    """The Laplace posterior of the effects that arcs share."""

    effect: Floats  # quantities x effects
    covariance: Floats  # quantities x quantities x effects, each effect given the others
    variance: Floats  # quantities x groups: of the prior

    @classmethod
    def prior(cls, group: Ints, variance: Floats) -> Self:
        return cls(np.zeros((len(variance), len(group))), diagonal(variance[:, group]), variance)

    def arc_covariance(self, rows: DesignMatrix) -> Floats:
        """The covariance of each arc's sum of effects, leaving out that between two effects."""
        return rows.squared.to_arcs(self.covariance)

    def with_curvature(self, rows: DesignMatrix, information: Floats) -> Self:
        """The same effects, with the covariance that each arc's curvature gives them."""
        precision = diagonal(1 / self.variance[:, rows.group])
        return replace(self, covariance=inverse(rows.squared.to_effects(information) + precision))

    def step(
        self, rows: DesignMatrix, score: Floats, information: Floats, guess: Floats, max_step: float
    ) -> Self:
        """After `with_curvature`: a Newton step of at most `max_step` in any effect, given arcs' gradients.

        Each group's variance then moves toward its greatest marginal likelihood.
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
        city = np.maximum(variance[:, 0], guess[:, 0])  # a heavy tail, for a prior that is far off
        variance[:, :FIXED_GROUPS], variance[:, 0] = guess[:, :FIXED_GROUPS], city
        return type(self)(effect, self.covariance, variance)


@dataclass(frozen=True, eq=False)
class MixedEffects:
    """Shared effects, and a Gaussian effect of its own for each arc that has data."""

    shared: SharedEffects
    own: Floats  # quantities x arcs
    own_covariance: Floats  # quantities x quantities x arcs, given the shared effects
    own_variance: Floats  # per quantity: of the prior

    @classmethod
    def prior(cls, group: Ints, guess: Floats, arcs: int) -> Self:
        """`guess` holds a variance for each group, and last for the arcs' own effects."""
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
            guess: First guesses at the variances, as in `prior`.
            max_step: The largest change in any effect.
            centred: Whether the effects on the second quantity are centred, because the caller estimates what
                all arcs have in common.
            determinant: Whether to add the leading term of Laplace's determinant, which is each arc's
                leverage, to the gradient. It suits a log price and a log spread. Without it, spreads come out
                too small.
        """
        precision = 1 / self.own_variance[:, None]
        covariance = inverse(information + diagonal(precision))
        absorbed = product(covariance, information)  # how much of a shared change the own effect undoes
        reduced = precision[:, None] * absorbed  # the information that reaches the shared effects
        shared = self.shared.with_curvature(rows, reduced)
        arc_covariance = shared.arc_covariance(rows)
        measured = 1 - np.einsum("iin->in", covariance + sandwich(absorbed, arc_covariance)) * precision
        if determinant:
            score = score + measured[0] + (arc_covariance[0] * reduced[0]).sum(axis=0)
        if centred:
            score = _centred(score, information, covariance, precision, self.own, shared)

        alone = times(covariance, score - precision * self.own)
        shared = shared.step(rows, score - times(information, alone), reduced, guess[:, :-1], max_step)
        change = alone - times(absorbed, rows.to_arcs(shared.effect - self.shared.effect))
        own = self.own + np.clip(change, -max_step, max_step)
        variance = estimated_variance(
            (own**2).sum(axis=1), np.maximum(measured.sum(axis=1), 0.0), guess[:, -1]
        )
        return type(self)(shared, own, inverse(information + diagonal(1 / variance[:, None])), variance)

    def with_city_effect(self, quantity: int, change: float, variance: float | None = None) -> Self:
        """The fit with the city's effect on one quantity moved, and its `variance` replaced if given."""
        effect, covariance, variances = (array.copy() for array in vars(self.shared).values())
        effect[quantity, 0] += change
        if variance is not None:
            covariance[0, 1, 0] = covariance[1, 0, 0] = 0.0
            variances[quantity, 0] = covariance[quantity, quantity, 0] = variance
        return replace(self, shared=SharedEffects(effect, covariance, variances))

    def damped(self, before: Self, share: float) -> Self:
        """The fit with its effects moved only this share of the way from where they were."""
        effect = before.shared.effect + share * (self.shared.effect - before.shared.effect)
        own = before.own + share * (self.own - before.own)
        return replace(self, shared=replace(self.shared, effect=effect), own=own)

    def capped(self, variance: Floats) -> Self:
        """The same fit, with no estimated variance of a group above that given for its quantity."""
        groups = self.shared.variance.copy()
        groups[:, FIXED_GROUPS:] = np.minimum(groups[:, FIXED_GROUPS:], variance[:, None])
        shared = replace(self.shared, variance=groups)
        return replace(self, shared=shared, own_variance=np.minimum(self.own_variance, variance))

    def widened(self, place: Ints, arcs: int) -> Self:
        """The same fit among more arcs, where its own are at `place` and the others have no data."""
        own = np.zeros((len(self.own), arcs))
        covariance = diagonal(own + self.own_variance[:, None])
        own[:, place], covariance[..., place] = self.own, self.own_covariance
        return type(self)(self.shared, own, covariance, self.own_variance)

    def mode(self, rows: DesignMatrix) -> Floats:
        return rows.to_arcs(self.shared.effect) + self.own

    def among(self, rows: DesignMatrix, place: Ints, own_rows: DesignMatrix) -> tuple[Floats, Floats]:
        """The mode and covariance on `rows`, of which `own_rows` are at `place` and the rest have no data."""
        mode, covariance = rows.to_arcs(self.shared.effect), self.shared.arc_covariance(rows)
        mode[:, place] += self.own
        for quantity, variance in enumerate(self.own_variance):
            covariance[quantity, quantity] += variance
        covariance[..., place] = self.covariance(own_rows)
        return mode, covariance

    def covariance(self, rows: DesignMatrix) -> Floats:
        """Of each arc's quantities. The more data it has, the less the shared effects' variance counts."""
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
    """The arcs' gradients without their common pull on the second quantity.

    They are what they would be if the data had been moved by the best effect for the whole city. `covariance`
    and `precision` are those of the arcs' `own` effects, after and before the data.
    """
    passed_on = precision[:, None] * covariance  # from an arc's gradient to that of the shared effects
    reduced, city_precision = product(passed_on, information)[0].sum(axis=1), 1 / shared.variance[0, 0]
    # When the second quantity rises by 1, the best value of the first changes as this direction says.
    ridge = np.array([-reduced[1] / (reduced[0] + city_precision), 1.0])
    pull = times(passed_on, score + times(information, own)).sum(axis=1) - [
        city_precision * shared.effect[0, 0],
        0,
    ]
    response = np.einsum("ijn,j->in", information, ridge)
    curvature = ridge @ times(passed_on, response).sum(axis=1) + city_precision * ridge[0] ** 2
    return score - (ridge @ pull) / max(curvature, 1e-9) * response


def estimated_variance(squares: Floats, freedom: Floats, guess: Floats) -> Floats:
    """MacKay's update: the sum of squared effects over how many of them the data has measured."""
    return (squares + _GUESS_WEIGHT * guess) / (freedom + _GUESS_WEIGHT)


def diagonal(entries: Floats) -> Floats:
    return np.eye(len(entries))[:, :, None] * entries


def inverse(matrices: Floats) -> Floats:
    if len(matrices) == 1:
        return 1 / matrices
    (first, cross), (_, second) = matrices
    return np.array([[second, -cross], [-cross, first]]) / (first * second - cross**2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("ijn,jn->in", matrices, vectors)


def product(left: Floats, right: Floats) -> Floats:
    return np.einsum("ijn,jkn->ikn", left, right)


def sandwich(outer: Floats, inner: Floats) -> Floats:
    return product(product(outer, inner), outer.swapaxes(0, 1))
