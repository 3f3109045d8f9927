"""What a descent's recent steps say about the function, and about whether to go on."""

from collections import deque


class Progress:
    """Is told of each step. A smooth descent never shows any of these signs."""

    def __init__(self, dim: int, value: float, radius: float) -> None:
        self._dim, self._first_value = dim, value
        self._poor_share = 0.0
        self._idle, self._fruitful_radius, self._radius = 0, radius, radius
        self._recent = deque([(value, False)], maxlen=8 * (dim + 1))

    def record(self, value: float, radius: float, *, failed: bool, poor: bool) -> None:
        """Take the best `value` after a step. A `poor` step was of full length, and misled."""
        if value < self._recent[-1][0]:
            self._idle, self._fruitful_radius = 0, radius
        else:
            self._idle += 1
        if not failed:
            self._poor_share += 0.15 * (poor - self._poor_share)
        self._radius = radius
        self._recent.append((value, failed))

    @property
    def roughness(self) -> float:
        """From 0 to 1: steps that often mislead, and yet gain now and then, are on a kink."""
        if self._idle > 4 * (self._dim + 1):
            return 0.0
        return min(max((self._poor_share - 0.3) / 0.2, 0.0), 1.0)

    @property
    def is_noise(self) -> bool:
        """Whether steps still mislead at a thousandth of the length that last gained."""
        return self._poor_share > 0.7 and self._radius < 1e-3 * self._fruitful_radius

    @property
    def is_walled(self) -> bool:
        """Whether the descent only creeps along the edge of a region where evaluations fail."""
        (before, _), (now, _) = self._recent[0], self._recent[-1]
        failures = sum(failed for _, failed in self._recent)
        creeps = self._radius < 2e-4 and before - now < 1e-4 * (self._first_value - now)
        return creeps and failures > 3 * (self._dim + 1)
