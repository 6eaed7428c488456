"""The traced part of a cloud's step, for particles that lie side by side in lanes.

A particle's rows are its state and its weight. Scalars begin with a row of a schedule.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lowfilt_study.filters.following import Row, Schedule
from lowfilt_study.kernels.algebra import Tensor, below_diagonal, vector
from lowfilt_study.kernels.normals import DRAW_ROWS
from lowfilt_study.kernels.program import Program, trace_program
from lowfilt_study.kernels.trace import Scalar, apply, choose
from lowfilt_study.model.scheme import Scheme

# The sums of `weighing` begin with those of the weights before it, after it, and of their squares.
# Then come, for each state, those of the offset, its square, its cube and its own variance;
# and then, if covariances are wanted, those of the products of each pair of offsets.
WEIGHT_SUMS, SUMS_PER_STATE = 3, 4


class Weighed(NamedTuple):
    """What a measurement makes of one point."""

    log_likelihood: Scalar
    state: Tensor
    # Where estimates are read.
    mean: Tensor
    variances: Tensor
    # Sizes whose largest over the cloud is reported.
    gauges: Sequence[Scalar] = ()
    # What gives those variances: a loading, and the variances of the noises that it carries.
    noise: tuple[Tensor, Tensor] | None = None


Weigh = Callable[[Row, Tensor], Weighed]
# From the state and the standard noise, to the next state and a factor on its weight.
Move = Callable[[Row, Tensor, Tensor], tuple[Tensor, Scalar]]


class CloudPrograms(NamedTuple):
    # Its last scalar normalises the weights, and its state is the draws.
    moving: Program
    # For a block in which that has left a particle without weight.
    moving_again: Program
    # Its last scalars: whether to apply the likelihood, a log to take from that, and the origin of
    # the offsets. Its state is the sums, then the innovation, then the gauges.
    weighing: Program
    # The log-likelihood and the reading's mean.
    probing: Program
    noises: int

    @property
    def all(self) -> tuple[Program, ...]:
        return self.moving, self.moving_again, self.weighing, self.probing


def cloud_programs(
    scheme: Scheme,
    moves: Sequence[Move],
    weigh: Weigh,
    judges: bool = False,
    has_pairs: bool = False,
) -> CloudPrograms:
    """`moves` has a quick way to move, and then perhaps a surer one."""
    model, width = scheme.model, Schedule.width(scheme)
    n, d, noises = model.states, model.observations, model.noise_count

    def moving(move: Move) -> Program:
        def step(
            scalars: Tensor, drawn: Tensor, point: Tensor
        ) -> tuple[list[Scalar], list[Scalar]]:
            noise = drawn.reshape(-1, DRAW_ROWS)[:, :2].ravel()[:noises]
            moved, factor = move(Row.of(scheme, scalars), point[:n], noise)
            # A particle that blows up has no weight.
            factor = choose(np.inf - moved @ moved, factor, 0.0)
            return [], [*moved, point[n] * scalars[-1] * factor]

        return trace_program(
            step, scalars=width + 1, state=DRAW_ROWS * -(-noises // 2), inputs=n + 1
        )

    def weighing(scalars: Tensor, sums: Tensor, point: Tensor) -> tuple[list[Scalar], list[Scalar]]:
        applies, shift = scalars[width : width + 2]
        origin = scalars[-n:]
        row = Row.of(scheme, scalars)
        found, before = weigh(row, point[:n]), point[n]
        weight = before * apply("exp", choose(applies, found.log_likelihood - shift, 0.0))
        # A particle without weight may have no value either.
        weight = choose(weight, weight, 0.0)
        terms = [choose(before, before, 0.0), weight, weight * weight]
        offsets = model.short_way(found.mean - origin)
        for offset, variance in zip(offsets, found.variances, strict=True):
            first = weight * (offset := choose(weight, offset, 0.0))
            terms += [
                first,
                first * offset,
                first * offset * offset,
                weight * choose(weight, variance, 0.0),
            ]
        if has_pairs:
            products = np.outer(offsets, offsets)
            if found.noise:
                products = products + (found.noise[0] * found.noise[1]) @ found.noise[0].T
            terms += [weight * choose(weight, each, 0.0) for each in below_diagonal(products)]
        if judges:
            innovation = row.measurement.innovation(point[:n])
            is_known = choose(before, np.inf - innovation @ innovation, 0.0)
            innovation_moments = row.measurement.innovation_moments(point[:n])
            innovation_moments += (
                [0.0] * 2 * d if model.has_gaussian_noises else row.measurement.tails(point[:n])
            )
            terms += [choose(is_known, before * each, 0.0) for each in innovation_moments]
        pairs = zip(sums[len(terms) :], found.gauges, strict=True)
        largest = [apply("maximum", so_far, choose(weight, gauge, 0.0)) for so_far, gauge in pairs]
        # An angle is kept on the turn of the origin, so that the cloud stays in one piece.
        state = found.state.copy()
        for index, _ in model.angles:
            state[index] = state[index] + (offsets[index] - (found.mean - origin)[index])
        return [*(sums[: len(terms)] + vector(terms)), *largest], [*state, weight]

    def probing(scalars: Tensor, _: Tensor, x: Tensor) -> tuple[list[Scalar], list[Scalar]]:
        found = weigh(Row.of(scheme, scalars), x)
        gauges.extend(found.gauges)
        return [], [found.log_likelihood, *found.mean]

    gauges: list[Scalar] = []
    probe = trace_program(probing, scalars=width, inputs=n)
    sums = WEIGHT_SUMS + SUMS_PER_STATE * n + judges * (3 * d + d * d) + len(gauges)
    sums += has_pairs * n * (n - 1) // 2
    weighed = trace_program(weighing, scalars=width + 2 + n, state=sums, inputs=n + 1)
    return CloudPrograms(moving(moves[0]), moving(moves[-1]), weighed, probe, noises)
