"""A statistic's rows as plain data. Numbers are in the base unit of the sensor's total."""

from typing import NamedTuple

SHORT_SECONDS = 300


class StatisticsRow(NamedTuple):
    """The total at the end of a period, and the sum until then. An empty column is NaN."""

    start: float
    state: float
    sum: float
    last_reset: float | None = None  # Only a cost has this.
    seconds: int = 3600

    @property
    def end(self) -> float:
        """The end of the period."""
        return self.start + self.seconds

    @property
    def offset(self) -> float:
        """The sum minus the total. Only a reset or an adjustment changes it from row to row."""
        return self.sum - self.state
