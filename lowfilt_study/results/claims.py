"""What a spec expects of a slope."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

SIGNAL = "signal"
# Named in place of a reference, it selects the conditional law's standardised skewness.
SKEWNESS = "skewness"
# It tells apart any two fractions with denominators up to four, which differ by 1/12 or more.
DEFAULT_TOLERANCE = 0.03


class Series(NamedTuple):
    """What one slope is of."""

    case: str
    filter: str
    against: str
    component: str
    norm: float

    @property
    def comparison(self) -> str:
        if self.against == SKEWNESS:
            return f"skewness of {self.filter}"
        return f"{self.against} − {self.filter}"

    @property
    def label(self) -> str:
        norm = "" if self.norm == 2 else f"L{self.norm:g}"
        return ", ".join(filter(None, (self.case, self.comparison, self.component, norm)))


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

    @property
    def subject(self) -> tuple[str, str, str, float]:
        return self.filter, self.against, self.component, self.norm

    @property
    def bounds(self) -> tuple[float, float]:
        most = self.exponent + self.tolerance if self.kind == "rates" else math.inf
        return self.exponent - self.tolerance, most

    def covers(self, epsilon: float) -> bool:
        return epsilon <= (self.below or math.inf) * (1 + 1e-9)

    def rests_on(self, series: Series, epsilon: float) -> bool:
        return self.subject == series[1:] and self.covers(epsilon)
