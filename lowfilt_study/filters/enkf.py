"""The ensemble Kalman filter with perturbed measurements (Burgers, van Leeuwen and Evensen, 1998).

Each member moves like the signal. A measurement moves it by the gain that the ensemble's own
covariances give, towards the measurement plus a perturbation. The perturbations are centred.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import sympy

from lowfilt_study.filters.contract import Follower, Misfit, Option
from lowfilt_study.filters.following import FollowerPlan, Following, Row, Schedule
from lowfilt_study.kernels.algebra import Tensor, inverse, scaled, zeros
from lowfilt_study.kernels.cache import load, load_written
from lowfilt_study.kernels.normals import DRAW_ROWS, Key, draw, generators, seed_sequence
from lowfilt_study.kernels.program import LANES, Program, Step, trace_program
from lowfilt_study.kernels.stages import Floats, table
from lowfilt_study.kernels.sweeps import Call, Rows, Sweep, Sweeps
from lowfilt_study.model.scheme import Scheme
from lowfilt_study.model.signal import square_root
from lowfilt_study.model.symbolic import Model, at_epsilon, is_null

# As in the published benchmarks. The mean's own noise is then a tenth of its error.
DEFAULT_MEMBERS = 100
Traced = tuple[Tensor, Tensor]


class _Ensemble:
    """The algebra of one step. Sums are of offsets from the first member, so none cancels.

    A member's rows are its state and its draws. The tally's are z, the first member's state and
    observation, and the sums.
    """

    def __init__(self, scheme: Scheme, members: int, inflation: float) -> None:
        model = scheme.model
        self._scheme, self._members, self._inflation = scheme, members, inflation
        self.n, self.d = n, d = model.states, model.observations
        self.noises = 0 if is_null(model.diffusion) else model.noise_columns.cols
        self.draws = math.ceil((self.noises + d) / 2)
        self.member_rows, self._shapes = n + DRAW_ROWS * self.draws, [d, n, d, n, d, d, (n + d) * d]
        self.tally_rows = sum(self._shapes)

    def _tally(self, rows: Tensor) -> list[Tensor]:
        return np.split(rows, np.cumsum(self._shapes[:-1]))

    def _member(self, rows: Tensor) -> list[Tensor]:
        """The state, the signal's noise and the perturbation."""
        normals = rows[self.n :].reshape(-1, DRAW_ROWS)[:, :2].ravel()
        return [rows[: self.n], normals[: self.noises], normals[self.noises :][: self.d]]

    def open_tally(self, scalars: Tensor, tally: Tensor, first: Tensor) -> Traced:
        z, x = tally[: self.d], first[: self.n]
        known = [*z, *x, *Row.of(self._scheme, scalars).measurement.expected(x)]
        return np.append(known, zeros(self.tally_rows - len(known))), zeros(0)

    def gather(self, scalars: Tensor, tally: Tensor, member: Tensor) -> Traced:
        z, origin, expected, *sums = self._tally(tally)
        x, _, perturbation = self._member(member)
        measurement = Row.of(self._scheme, scalars).measurement
        dx, dy = x - origin, measurement.short_way(measurement.expected(x) - expected)
        terms = [dx, dy, perturbation, np.outer(np.append(dx, dy), dy).ravel()]
        return np.concatenate([z, origin, expected, *map(np.add, sums, terms)]), zeros(0)

    def gain(self, scalars: Tensor, _: Tensor, tally: Tensor) -> Traced:
        """z, the mean after the update, the mean perturbation, and the gain."""
        z, origin, expected, *sums = self._tally(tally)
        dx, dy, perturbation, products = (each / self._members for each in sums)
        measurement, mean = Row.of(self._scheme, scalars, z).measurement, origin + dx
        spread = products.reshape(-1, self.d) - np.outer(np.append(dx, dy), dy)
        between, of_y = np.split(spread * (self._members / (self._members - 1)), [self.n])
        loading = measurement.loading(mean)
        between = between + measurement.shared_loading(mean) @ loading.T
        gain = between @ inverse(of_y + loading @ loading.T)[0]
        innovation = measurement.short_way(z - expected - dy)
        foreseen = [*innovation, *(of_y + np.outer(innovation, innovation)).ravel()]
        shared = [*z, *(mean + gain @ innovation), *perturbation, *gain.ravel()]
        return zeros(0), np.array([*shared, *foreseen], object)

    def update(self, scalars: Tensor, member: Tensor, shared: Tensor) -> Traced:
        n, d = self.n, self.d
        z, mean, mean_perturbation, gain = np.split(
            shared[: n * d + n + 2 * d], np.cumsum([d, n, d])
        )
        x, _, perturbation = self._member(member)
        measurement, noise = (
            Row.of(self._scheme, scalars, z).measurement,
            perturbation - mean_perturbation,
        )
        innovation = measurement.innovation(x) - measurement.where_present(
            measurement.loading(x) @ noise
        )
        x = x + measurement.shared_kick(x, noise) + gain.reshape(n, d) @ innovation
        return x if self._inflation == 1 else mean + scaled(x - mean, self._inflation), zeros(0)

    def open_reading(self, scalars: Tensor, _: Tensor, first: Tensor) -> Traced:
        """The first member, then the sums of the offsets and of their squares."""
        return np.append(first[: self.n], zeros(2 * self.n)), zeros(0)

    def read(self, scalars: Tensor, reading: Tensor, member: Tensor) -> Traced:
        origin, offsets, squares = reading.reshape(3, -1)
        mean, _, loading, variances = Row.of(self._scheme, scalars).to_reading.linearised(
            member[: self.n]
        )
        dx = mean - origin
        return np.concatenate(
            [origin, offsets + dx, squares + dx * dx + (loading * loading) @ variances]
        ), zeros(0)

    def move(self, scalars: Tensor, member: Tensor, _: Tensor) -> Traced:
        x, noise, _ = self._member(member)
        return Row.of(self._scheme, scalars).span.move(x, noise if self.noises else None), zeros(0)

    def estimate(self, scalars: Tensor, shared: Tensor, reading: Tensor) -> Traced:
        origin, offsets, squares = reading.reshape(3, -1)
        dx, foreseen = offsets / self._members, shared[-self.d * (self.d + 1) :]
        variances = (squares - offsets * dx) / (self._members - 1)
        return zeros(0), np.concatenate([origin + dx, variances, foreseen])

    def traced(self) -> "_Programs":
        def program(step: Step, state: int, inputs: int) -> Program:
            width = Schedule.width(self._scheme)
            return trace_program(step, scalars=width, state=state, inputs=inputs)

        member, tally, reading = self.member_rows, self.tally_rows, 3 * self.n
        gain = program(self.gain, 0, tally)
        return _Programs(
            program(self.open_tally, tally, member), program(self.gather, tally, member), gain,
            program(self.update, member, gain.output_rows),
            program(self.open_reading, reading, member), program(self.read, reading, member),
            program(self.move, member, 0), program(self.estimate, gain.output_rows, reading),
        )  # fmt: skip


class _Programs(NamedTuple):
    open_tally: Program
    gather: Program
    gain: Program
    update: Program
    open_reading: Program
    read: Program
    move: Program
    estimate: Program


@dataclass(frozen=True)
class EnsemblePlan(FollowerPlan):
    width = LANES
    compiling: ClassVar = {"_run_sweeps": 1.0}

    steps: _Programs
    members: int
    # A square root of the covariance at the first measurement.
    root: tuple[tuple[float, ...], ...]
    # For each member: the draws that every step needs, and those of a measured one.
    moving_draws: int
    draws: int

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.steps

    @property
    def nanoseconds(self) -> float:
        each = (self.steps.gather, self.steps.update, self.steps.read, self.steps.move)
        return self.members * (sum(step.nanoseconds for step in each) + 1.4 * self.draws + 1)

    def start(self, means: Floats, key: Key, paths: range) -> Following:
        n, steps, count = len(means), self.steps, self.members
        members = Rows(table(count, steps.move.state_rows))
        for lane, path in enumerate(paths):
            normals = np.random.default_rng(seed_sequence((*key, path, 0))).standard_normal(
                (count, 1, n)
            )
            members.table[:, :n, lane] = means[:, lane] + (np.array(self.root) * normals).sum(
                axis=2
            )
        tally, shared, reading, outputs, unused = (
            Rows(table(rows))
            for rows in (
                steps.gather.state_rows,
                steps.gain.output_rows,
                3 * n,
                steps.estimate.output_rows,
                0,
            )
        )
        generator = Rows(generators(key, paths.start, len(paths)))
        draws = [
            Call(load_written(draw), generator, unused, Rows(members.table, n + DRAW_ROWS * index))
            for index in range(self.draws)
        ]
        gathering = Call(load(steps.gather), tally, members, unused)
        reading_and_moving = [
            Call(load(steps.read), reading, members, unused),
            Call(load(steps.move), members, unused, unused),
        ]
        sweeps = [
            Sweep(draws[: self.moving_draws], count),
            Sweep([Call(load(steps.open_tally), tally, members, unused)], 1, True),
            Sweep([*draws[self.moving_draws :], gathering], count, True),
            Sweep([Call(load(steps.gain), unused, tally, shared)], 1, True),
            Sweep([Call(load(steps.update), members, shared, unused)], count, True),
            Sweep([Call(load(steps.open_reading), reading, members, unused)]),
            Sweep(reading_and_moving, count),
            Sweep([Call(load(steps.estimate), shared, reading, outputs)]),
        ]
        wanted = len(outputs.table) if "foreseen" in self.outputs else 2 * n
        return Sweeping(Sweeps(sweeps, tally, outputs.table), wanted)


@dataclass
class Sweeping(Following):
    sweeps: Sweeps
    wanted: int

    def advance(self, rows: Floats, z: Floats) -> Floats:
        is_measured = Schedule.of(rows, z.shape[1]).present.any(axis=1)
        return self.sweeps.run(rows, is_measured, z)[:, : self.wanted]


class EnsembleKalman(Follower):
    summary = "The ensemble Kalman filter with perturbed measurements."
    options: ClassVar = {
        "members": Option(
            "count",
            f"How many members; may use eps. Default: {DEFAULT_MEMBERS}.",
            limits=(2, 10**5),
        ),
        "inflation": Option("number", "The factor on the spread at each measurement. Default: 1."),
    }
    draws_noise = True

    def __init__(
        self, model: Model, epsilons: tuple[float, ...], members: sympy.Expr | None = None,
        inflation: sympy.Expr = sympy.S.One,
    ) -> None:  # fmt: skip
        super().__init__(model, epsilons)
        self._members, self._inflation = members or sympy.Integer(DEFAULT_MEMBERS), inflation
        if any(at_epsilon(inflation, epsilon) <= 0 for epsilon in epsilons):
            raise Misfit("inflation must be above zero. Give 1 for none, or a little more")

    def plan(self, scheme: Scheme, foresees: bool = False) -> FollowerPlan:
        members = round(at_epsilon(self._members, scheme.epsilon))
        ensemble = _Ensemble(scheme, members, at_epsilon(self._inflation, scheme.epsilon))
        return EnsemblePlan(
            ("estimate", "variance", "foreseen") if foresees else ("estimate", "variance"),
            ensemble.traced(), members, square_root(scheme.first_law[1]),
            math.ceil(ensemble.noises / 2), ensemble.draws,
        )  # fmt: skip
