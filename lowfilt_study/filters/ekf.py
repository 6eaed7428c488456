"""The extended Kalman filter, with correlated noises (Picard 1989, Definition 1.1.1)."""

from lowfilt_study.filters.contract import Estimate, Recursion
from lowfilt_study.filters.gaussian import Gaussian
from lowfilt_study.kernels.algebra import Tensor
from lowfilt_study.model.sensor import Measurement
from lowfilt_study.model.span import Instant, Span


class ExtendedKalman(Recursion):
    summary = "The extended Kalman filter, for any model with a noisy observation."
    follows_its_mean = True

    def start(self, law: Gaussian, now: Instant) -> Tensor:
        return law.pack()

    def predict(self, state: Tensor, span: Span) -> Tensor:
        law = self.law(state)
        return law.moved(span.linearised(law.mean)).pack()

    def update(self, state: Tensor, measurement: Measurement) -> Tensor:
        law = self.law(state)
        gain, covariance, _ = law.measured(measurement)
        return Gaussian(law.mean + gain @ measurement.innovation(law.mean), covariance).pack()

    def estimate(self, state: Tensor, now: Instant) -> Estimate:
        law = self.law(state)
        return Estimate(law.mean, law.covariance.variances())

    def estimate_after(self, state: Tensor, span: Span, then: Instant) -> Estimate:
        law = self.law(state)
        motion = span.linearised(law.mean)
        return Estimate(motion.mean, law.variances_after(motion))

    def innovation(self, state: Tensor, measurement: Measurement) -> Gaussian:
        return self.law(state).innovation(measurement)

    def law(self, state: Tensor) -> Gaussian:
        return Gaussian.unpack(state, self.model.states)
