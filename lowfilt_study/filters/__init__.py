"""The filter kinds. A new one is one file and one line here."""

from lowfilt_study.filters import (
    asymptotic,
    constant_gain,
    ekf,
    enkf,
    equations,
    gain,
    high_gain,
    level_set,
    optimal,
    particle,
    python,
    smoother,
    ukf,
)
from lowfilt_study.filters.contract import Filter

KINDS: dict[str, type[Filter]] = {
    "asymptotic": asymptotic.Asymptotic,
    "constant_gain": constant_gain.ConstantGain,
    "gain": gain.OwnGain,
    "ekf": ekf.ExtendedKalman,
    "optimal": optimal.Optimal,
    "particle": particle.Particle,
    "high_gain": high_gain.HighGain,
    "smoother": smoother.Smoother,
    "level_set": level_set.LevelSet,
    "ukf": ukf.Unscented,
    "enkf": enkf.EnsembleKalman,
    "equations": equations.Equations,
    "python": python.OwnClass,
}
