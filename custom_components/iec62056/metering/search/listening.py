"""Find out whether a meter pushes, and with which settings. Only acknowledgements are sent."""

from collections import Counter
from dataclasses import replace

from .. import moved
from ..base.found import Found, Progress
from ..links.link import link_of
from ..links.port import Port
from ..listener import PERIOD_SECONDS
from ..model.connection import Connection, Framing
from ..model.errors import KEY_FAULTS, Fault, MeterError
from ..protocols import PUSHED, pushes
from .attempt import INTACT_FAULTS, Heard, ListenAttempt
from .bursts import RATES

_Settings = tuple[int, Framing]

# The rate of all known meters that are heard only once a minute.
_RARE_PUSHERS_RATE = 9600
# From the highest rate, the pace of any slower sender can be measured.
_ORDER = [
    *((rate, Framing.EIGHT_NONE) for rate in RATES),
    (2400, Framing.EIGHT_EVEN),
    (9600, Framing.EIGHT_EVEN),
]
_MOST_TRIES = 7
# Fewer bytes than this are a glitch, as when a head is put on.
_LEAST_BYTES = 6
_LOUD_BYTES = 20


class KeyNeededError(MeterError):
    """The meter was found, but its data does not decrypt."""

    def __init__(self, fault: Fault, connection: Connection) -> None:
        """Keep the settings, so that the next try needs no search."""
        super().__init__(fault)
        self.connection = connection


class PushSearch:
    """Listens at one setting, and tries the others only if something talks: one a push."""

    def __init__(self, port: Port, wish: Connection, progress: Progress) -> None:
        """Search on this port, keeping to what is set by hand."""
        self._port = port
        self._wish = wish
        self._progress = progress
        self._rows = [row for row in PUSHED if row.protocol is wish.protocol] or list(PUSHED)
        self.has_heard_glitch = False
        self._is_first = True
        self._usual = self._allowed(self._rows[0].usual_rate, Framing.EIGHT_NONE)
        self._has_choice = len({self._allowed(*each)[0] for each in _ORDER}) > 1

    async def listen(self, seconds: float) -> Found | None:
        """Return the meter, or None if nothing talks. Raise if something does in vain."""
        # A wrong rate may leave one byte of a short message. But a glitch must not hold up the
        # request that finds most meters.
        least, first = (
            _LEAST_BYTES if self._is_first and seconds <= PERIOD_SECONDS else 1,
            self._usual,
        )
        self._is_first = False
        heard = await self._hear(first, min(seconds, PERIOD_SECONDS), least, is_first=True)
        if heard.is_silent and seconds > PERIOD_SECONDS:
            self._progress("Listening for a meter that pushes once a minute", 0.2)
            first = self._allowed(_RARE_PUSHERS_RATE, Framing.EIGHT_NONE)
            heard = await self._hear(first, seconds, least, is_first=True)
        if heard.is_silent:
            self.has_heard_glitch = heard.has_bytes
            return None
        return await self._follow(first, heard, max(seconds, PERIOD_SECONDS), least)

    async def follow_noise(self) -> Found | None:
        """Go on from a burst that has spoilt a request. That saves a period."""
        return await self._follow(self._usual, Heard(size=_LOUD_BYTES), PERIOD_SECONDS, 1)

    async def _follow(
        self, first: _Settings, heard: Heard, period: float, least: int
    ) -> Found | None:
        settings, tried, fault, was_loud = (
            first,
            Counter[_Settings](),
            None,
            heard.size >= _LOUD_BYTES,
        )
        for attempt in range(1, _MOST_TRIES + 1):
            if heard.found:
                return heard.found
            if heard.fault in KEY_FAULTS and heard.fault and heard.connection:
                raise KeyNeededError(heard.fault, heard.connection)
            fault, tried[settings] = heard.fault or fault, tried[settings] + 1
            if fault in INTACT_FAULTS or attempt == _MOST_TRIES:
                break
            if not heard.is_silent:
                settings = self._next(settings, heard, tried)
            elif was_loud and settings != first and tried[first] < 2:
                settings = (
                    first  # Some adapters give nothing at all at a rate that is far too high.
                )
            elif fault or pushes(self._wish):
                break
            else:
                return None  # Noise that does not come again was no meter.
            if tried[settings] >= 2:
                break
            self._progress(f"Listening at {settings[0]} Bd", attempt / _MOST_TRIES)
            heard = await self._hear(settings, period, least, is_first=False)
        raise MeterError(fault or Fault.GARBLED)

    def _next(self, last: _Settings, heard: Heard, tried: Counter[_Settings]) -> _Settings:
        likely = []
        if heard.fault:  # Frames were recognised, so the rate is right.
            likely = [(last[0], Framing.EIGHT_EVEN), (last[0], Framing.EIGHT_NONE)]
        elif heard.likely_rate:
            likely = [(heard.likely_rate, Framing.EIGHT_NONE)]
        elif heard.ends_like_frame:
            likely = [last]
        again = [each for each in (self._allowed(*each) for each in likely) if tried[each] < 2]
        return min(again or [self._allowed(*each) for each in _ORDER], key=tried.__getitem__)

    def _allowed(self, baud_rate: int, framing: Framing) -> _Settings:
        if link_of(self._port.device).is_fixed:
            baud_rate, framing = RATES[-1], Framing.EIGHT_NONE
        return self._wish.baud_rate or baud_rate, self._wish.framing or framing

    async def _hear(
        self, settings: _Settings, seconds: float, least: int, *, is_first: bool
    ) -> Heard:
        connection = replace(self._wish, baud_rate=settings[0], framing=settings[1])
        async with self._port.turn(*settings) as line:
            await line.settle(0, 0)
            attempt = ListenAttempt(line, connection, self._rows, self._progress)
            heard = await attempt.run(seconds, least, may_leave=self._has_choice, is_first=is_first)
        if heard.found and self._wish.framing:
            kept = replace(heard.found.connection, framing=self._wish.framing)
            heard.found = replace(heard.found, connection=kept)
        return heard


__getattr__ = moved.old_names(__name__)
