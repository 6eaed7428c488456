"""What a spec expects of a slope."""

from dataclasses import dataclass
from typing import Literal

SIGNAL = "signal"
# Named in place of a reference, it selects the conditional law's standardised skewness.
SKEWNESS = "skewness"
# It tells apart any two fractions with denominators up to four, which differ by 1/12 or more.
DEFAULT_TOLERANCE = 0.03


@dataclass(frozen=True, kw_only=True)
class Claim:
    """The claimed exponent of one component's error, in one case."""

    filter: str
    against: str
    component: str
    norm: float
    kind: Literal["rates", "at_least"]
    exponent: float
    tolerance: float = DEFAULT_TOLERANCE
    below: float | None = None
