"""A sensor's statistics as plain data. Numbers are in the base unit of the sensor's total."""

from typing import NamedTuple

SHORT_SECONDS = 300


class StatisticsRow(NamedTuple):
    """Five minutes or an hour of statistics: the total at the end, and the sum until then."""

    start: float
    state: float
    sum: float
    last_reset: float | None = None  # Only a cost has this.

    @property
    def offset(self) -> float:
        """The sum minus the total. Only a jump or an adjustment changes it from row to row."""
        return self.sum - self.state


class Price(NamedTuple):
    """What the Energy dashboard charges or pays for a total."""

    cost_id: str  # The entity id of the dashboard's cost or compensation sensor.
    per_unit: float  # Per base unit of the total.
    is_fixed: bool
