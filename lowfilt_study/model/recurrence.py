"""A motion in discrete time: the next state, as formulas in the last one and in noises."""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import ImmutableMatrix as Matrix

from lowfilt_study.model.distributions import Law, Normal
from lowfilt_study.model.evaluation import noise_symbols, state_symbols
from lowfilt_study.model.functions import derivative


@dataclass(frozen=True)
class Recurrence:
    # TIME is that of the new state, in the noises' laws too.
    formulas: Matrix
    noises: tuple[Law, ...]
    # In EPS.
    interval: sympy.Expr

    @cached_property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return noise_symbols(len(self.noises))

    def _at_the_means(self, formulas: Matrix) -> Matrix:
        means = zip(self.symbols, (law.mean for law in self.noises), strict=True)
        return formulas.xreplace(dict(means))

    @cached_property
    def mean(self) -> Matrix:
        """The next state, with every noise at its mean."""
        return self._at_the_means(self.formulas)

    @cached_property
    def jacobian(self) -> Matrix:
        return derivative(self.mean, *state_symbols(self.formulas.rows))

    @cached_property
    def noise_jacobian(self) -> Matrix:
        """With a column of zeros, if there is no noise."""
        if not self.noises:
            return Matrix.zeros(self.formulas.rows, 1)
        return derivative(self.formulas, *self.symbols)

    @cached_property
    def loading(self) -> Matrix:
        """How one standard deviation of each noise moves the state, to first order."""
        stds = [law.std for law in self.noises] or [0]
        return self._at_the_means(self.noise_jacobian) @ Matrix.diag(*stds)

    def is_linear_in(self, noise: sympy.Symbol) -> bool:
        # A jump has a zero derivative but is not linear.
        calls = self.formulas.atoms(sympy.Function)
        return not any(each.has(noise) for each in (self.noise_jacobian, *calls))

    @property
    def adds_normal_noise(self) -> bool:
        """Whether the next state is Gaussian, given the last."""
        are_normal = all(isinstance(law, Normal) for law in self.noises)
        return are_normal and all(map(self.is_linear_in, self.symbols))
