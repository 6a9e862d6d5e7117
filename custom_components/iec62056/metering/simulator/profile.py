"""The load profile of a simulated meter, in each supported request format."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from ..formats.text.stamps import parse_stamp, season_stamp
from ..model.history import DAY, QUARTER

_NEWEST_INDEX = 3359


@dataclass
class Profile:
    """Builds load profile responses from a function that returns past totals."""

    watt_hours: Callable[[int], tuple[int, int]]  # Import and export at a time.
    zone: tzinfo
    days: float = 90
    command: str = "R5"
    has_registers: bool = True
    reactive_channels: int = 4
    late_seconds: int = 0  # The response starts this much later than requested.

    def answer(self, command: str, address: str, given: str) -> str | None:
        """Return the lines for a request, or None if it is not for the profile."""
        if command != self.command or address not in ("P.01", "QI"):
            return None
        newest = int(datetime.now(UTC).timestamp()) // QUARTER * QUARTER
        if indexed := re.fullmatch(r"0(\d{4});(..);1{8}", given):
            first = newest - (_NEWEST_INDEX - int(indexed[1])) * QUARTER
            last, write = first + (int(indexed[2], 16) - 1) * QUARTER, self._pozyton
        else:
            first, last = (parse_stamp(each, self.zone) or 0 for each in given.split(";"))
            write = self._turkish if command == "R2" else self._standard
        first = max(first + self.late_seconds, newest - int(self.days * DAY))
        ends = range(first + -first % QUARTER, min(last, newest) + 1, QUARTER)
        return "".join(f"{line}\r\n" for line in write(ends)) if ends else "P.01(ERROR)"

    def _used(self, end: int) -> list[int]:
        pairs = zip(self.watt_hours(end), self.watt_hours(end - QUARTER), strict=True)
        return [now - before for now, before in pairs]

    def _standard(self, ends: range) -> list[str]:
        names = ("1.8.0", "2.8.0") if self.has_registers else ("1.5.0", "2.5.0")
        channels = "".join(f"(1-0:{n})({'kWh' if self.has_registers else 'kW'})" for n in names)
        channels += "".join(f"(1-0:{n}.5.0)(kvar)" for n in range(5, 5 + self.reactive_channels))
        lines, day = [], ""
        for end in ends:
            if (stamp := season_stamp(end, self.zone))[:7] != day:
                lines.append(
                    f"P.01({stamp}00)(00000000)(15)({2 + self.reactive_channels}){channels}"
                )
            day = stamp[:7]
            counts = (
                self.watt_hours(end) if self.has_registers else [4 * n for n in self._used(end)]
            )
            lines.append(
                "".join(f"({n / 1000:07.3f})" for n in (*counts, *[0] * self.reactive_channels))
            )
        return lines

    def _turkish(self, ends: range) -> list[str]:
        lines = ["LPCH:1.8.0*kWh,2.8.0*kWh"]
        for end in ends:
            totals = ",".join(f"{n / 1000:010.3f}" for n in self.watt_hours(end))
            lines.append(f"({datetime.fromtimestamp(end, self.zone):%y-%m-%d,%H:%M})({totals})")
        return lines

    def _pozyton(self, ends: range) -> list[str]:
        """Return rows in Pozyton's format, with multipliers of 1 W and 1 Wh."""
        lines: list[str] = []
        for end in ends:
            wall = datetime.fromtimestamp(end - QUARTER, self.zone)
            quarter = (wall.timetuple().tm_yday - 1) * 96 + wall.hour * 4 + wall.minute // 15 + 1
            powers = [f"{4 * n:04X}" for n in (*self._used(end), 0, 0)]
            totals = [f"{n:08X}" for n in (*self.watt_hours(end), 0, 0)]
            row = ";".join([f"{wall:%y}{quarter:04X}", *powers, *totals, "0000"])
            lines.append(f"{'' if lines else '3.4.0.1'}({row})")
        return lines
