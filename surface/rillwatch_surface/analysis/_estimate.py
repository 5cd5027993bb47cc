"""A figure with its interval."""

from dataclasses import dataclass
from statistics import NormalDist


def z_score(confidence: float) -> float:
    """How many standard deviations to either side hold this share of a normal error."""
    if not 0.5 <= confidence < 1:
        raise ValueError(
            f"the confidence is {confidence}, but must be at least 0.5 and under 1, such as 0.95"
        )
    return NormalDist().inv_cdf((1 + confidence) / 2)


@dataclass(frozen=True)
class Estimate:
    """A value and the ends of its interval, which is at 95 % unless a confidence was chosen."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float) -> "Estimate":
        return cls(float(value), float(value - half_width), float(value + half_width))

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def widened(self, factor: float) -> "Estimate":
        return self if factor == 1 else Estimate.around(self.value, factor * self.half_width)

    def scaled(self, factor: float) -> "Estimate":
        low, high = sorted((float(self.low * factor), float(self.high * factor)))
        return Estimate(float(self.value * factor), low, high)


NO_CHANGE = Estimate(0.0, 0.0, 0.0)
