"""Requests a meter's load profile, detecting which request format works. It never writes."""

from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import NamedTuple

from ..formats.text.dialects import Dialect
from ..formats.text.stamps import season_stamp
from ..model.errors import BreakError, Fault, MeterError, UnansweredError
from ..model.history import HOUR, QUARTER, Period
from .profile import parse_profile
from .programming import Command, Programming
from .registers import RegisterReader

_NEWEST_INDEX, _MOST_ROWS = 3359, 0xFF
# A Metcom's response may start two hours after the requested time.
_LATE_SECONDS = 2 * HOUR
_PROBE_SECONDS = 4 * HOUR


class _Form(NamedTuple):
    command: Command
    request: Callable[[int, int, tzinfo], str | None]
    # The readout mode that contains such a meter's billing history, if not the default mode.
    billing_mode: str | None = None


def _now() -> int:
    return int(datetime.now(UTC).timestamp())


def _by_season(start: int, end: int, zone: tzinfo) -> str:
    return f"P.01({season_stamp(start, zone)};{season_stamp(end, zone)})"


def _by_date(start: int, end: int, zone: tzinfo) -> str:
    first, last = (datetime.fromtimestamp(each, zone) for each in (start, end))
    return f"P.01({first:%y-%m-%d,%H:%M};{last:%y-%m-%d,%H:%M})"


def _by_index(start: int, end: int, _zone: tzinfo) -> str | None:
    first, last = (_NEWEST_INDEX - (_now() - each) // QUARTER for each in (start, end))
    # Request one more row on each side, since the meter's clock may differ from the host's.
    first, last = max(first - 1, 0), min(last + 1, _NEWEST_INDEX)
    count = min(last - first + 1, _MOST_ROWS)
    return f"QI(0{first:04};{count:02X};11111111)" if count > 0 else None


_DATED_FORMS = (
    _Form(Command.READ_BY_OBIS, _by_season),
    _Form(Command.READ_IN_BLOCKS, _by_season),
    _Form(Command.READ_FORMATTED, _by_date, billing_mode="7"),
)
_INDEXED_FORM = _Form(Command.READ, _by_index, billing_mode="3")


class ProfileReader:
    """Reads the load profile of one meter.

    The request format is detected on the most recent hours, because the response for an empty day
    looks like a refusal.
    """

    def __init__(self, registers: RegisterReader) -> None:
        """Share the session of the register reads."""
        self._registers = registers
        self._form: _Form | None = None
        self._power_step: Decimal | None = None
        self._margin = 0

    @property
    def billing_mode(self) -> str | None:
        """The option character that selects the billing readout, if the request format has one."""
        return self._form.billing_mode if self._form else None

    async def read(
        self, start: int, end: int, zone: tzinfo, dialect: Dialect, *, stays: bool
    ) -> list[Period]:
        """Return the periods that end between two times. With `stays`, the session stays open."""
        if self._form is None:
            self._form = await self._learn(zone, dialect)
        async with self._registers.session(dialect, stays=stays) as programming:
            periods = await self._ask(programming, self._form, start - self._margin, end, zone)
            is_late = periods and 0 < periods[0].start - start <= _LATE_SECONDS
            if is_late and not self._margin and not dialect.indexes_profile:
                earlier = await self._ask(programming, self._form, start - _LATE_SECONDS, end, zone)
                if len(earlier) > len(periods):
                    periods, self._margin = earlier, _LATE_SECONDS
        return periods

    async def _learn(self, zone: tzinfo, dialect: Dialect) -> _Form:
        was_unanswered = False
        for form in (_INDEXED_FORM,) if dialect.indexes_profile else _DATED_FORMS:
            has_entered = False
            try:
                async with self._registers.session(dialect, stays=True) as programming:
                    has_entered = True
                    if form is _INDEXED_FORM:
                        self._power_step = await _power_step(programming)
                    probe = await self._ask(
                        programming, form, _now() - _PROBE_SECONDS, _now(), zone
                    )
                    if any(period.energies or period.registers for period in probe):
                        return form
            except MeterError as error:
                is_silence = error.fault is (Fault.CUT_SHORT if has_entered else Fault.NO_DATA)
                if not (is_silence or error.fault is Fault.REFUSED):
                    raise
                was_unanswered |= is_silence and not isinstance(error, BreakError)
                if not has_entered:
                    break  # Another form would not get into programming mode either.
        await self._registers.leave()
        # Some meters ignore a command that they do not know, but a lost request looks the same.
        raise (UnansweredError if was_unanswered else MeterError)(Fault.NO_PROFILE)

    async def _ask(
        self, programming: Programming, form: _Form, start: int, end: int, zone: tzinfo
    ) -> list[Period]:
        request = form.request(start, end, zone)
        text = await programming.read_long(form.command, request) if request else None
        return parse_profile(text or "", zone, self._power_step)


async def _power_step(programming: Programming) -> Decimal:
    """Ask a Pozyton how many watts one count is."""
    step = (await programming.read("VI") or "").partition("(")[2].partition(";")[0]
    if step not in ("10", "1", "0.1"):
        raise MeterError(Fault.REFUSED)
    return Decimal(step)
