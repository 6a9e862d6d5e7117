"""Detects whether a meter pushes, and with which settings. Only acknowledgements are sent.

The search has two phases:
- Wait: listen at the usual baud rate. If the line stays silent, there is no push meter and no other
  settings are tried, except that a long wait moves to the rate of once-a-minute meters.
- Follow: data arrived but did not decode. Try other settings, chosen from the measured byte rate
  and any recognised frames. Each attempt has to wait for another push.

Following ends at a reading, at data that is intact but unusable (such as with a wrong key), at
silence, or after `_MOST_TRIES` attempts. No setting is tried more than twice in this phase, and the
user's baud rate and framing are never overridden.
"""

from collections import Counter
from dataclasses import replace

from .. import moved
from ..base.found import Found, Progress, Stage
from ..links.link import link_of
from ..links.port import Port
from ..listener import PERIOD_SECONDS
from ..model.connection import Connection, Framing
from ..model.errors import KEY_FAULTS, Fault, MeterError
from ..protocols import PUSHED, pushes
from .attempt import INTACT_FAULTS, Heard, ListenAttempt
from .bursts import LONGEST_PUSH_BYTES, RATES

_Settings = tuple[int, Framing]

# The baud rate of all known meters that push only once a minute.
_RARE_PUSHERS_RATE = 9600
# Highest baud rate first, because from there any slower sender's rate can be measured.
_ORDER = [
    *((rate, Framing.EIGHT_NONE) for rate in RATES),
    (2400, Framing.EIGHT_EVEN),
    (9600, Framing.EIGHT_EVEN),
]
_MOST_TRIES = 7
# Fewer bytes than this are a glitch, such as from attaching an optical head.
_LEAST_BYTES = 6
_LOUD_BYTES = 20
_USUAL_PUSH_BYTES = 300


class KeyNeededError(MeterError):
    """The meter was found, but its data does not decrypt."""

    def __init__(self, fault: Fault, connection: Connection) -> None:
        """Keep the detected settings, so that a retry with a key needs no search."""
        super().__init__(fault)
        self.connection = connection


class PushSearch:
    """Searches for a push meter, trying other settings only once data has been received."""

    def __init__(self, port: Port, wish: Connection, progress: Progress) -> None:
        """Prepare a search on this port. `wish` is the settings that the user gave."""
        self._port = port
        self._wish = wish
        self._progress = progress
        self._rows = [row for row in PUSHED if row.protocol is wish.protocol] or list(PUSHED)
        self.has_heard_glitch = False
        self._is_first = True
        self._usual = self._allowed(self._rows[0].usual_rate, Framing.EIGHT_NONE)
        self._has_choice = len({self._allowed(*each)[0] for each in _ORDER}) > 1

    async def listen(self, seconds: float) -> Found | None:
        """Return the push meter, or None if the line is silent or has only passing noise.

        Raise `MeterError` if data keeps arriving but cannot be decoded with any settings.
        """
        # At a wrong baud rate, a short message may arrive as a single byte. The first short listen
        # still ignores that, so that a glitch does not delay the poll that finds most meters.
        least = _LEAST_BYTES if self._is_first and seconds <= PERIOD_SECONDS else 1
        first = self._usual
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
        """Continue the search after noise has garbled a poll, without waiting for another push."""
        return await self._follow(self._usual, Heard(size=_LOUD_BYTES), PERIOD_SECONDS, 1)

    async def _follow(
        self, first: _Settings, heard: Heard, period: float, least: int
    ) -> Found | None:
        settings, fault, was_loud = first, None, heard.size >= _LOUD_BYTES
        # Noise in a poll was not heard at the first rate, so that rate still has its first try.
        tried = Counter[_Settings]({first: 0 if heard.has_bytes else -1})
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
                # Some adapters receive nothing at a baud rate that is far too high.
                settings = first
            elif fault or pushes(self._wish):
                break
            else:
                return None  # Noise that does not repeat was not a meter.
            if tried[settings] >= 2:
                break
            self._progress(
                Stage(f"Listening at {settings[0]} Bd", None, settings[0]), attempt / _MOST_TRIES
            )
            # At a lower rate, the message that was heard may be a single byte.
            fewest = 1 if settings[0] < first[0] else least
            heard = await self._hear(settings, period, fewest, is_first=False)
        raise MeterError(fault or Fault.GARBLED)

    def _next(self, last: _Settings, heard: Heard, tried: Counter[_Settings]) -> _Settings:
        likely = []
        if heard.never_pauses and not heard.fault:
            likely = [(rate, Framing.EIGHT_NONE) for row in self._rows for rate in row.stream_rates]
        elif heard.fault:  # Frames were recognised, so the rate is right.
            likely = [(last[0], Framing.EIGHT_EVEN), (last[0], Framing.EIGHT_NONE)]
        elif heard.likely_rate:
            likely = [(heard.likely_rate, Framing.EIGHT_NONE)]
        elif heard.ends_like_frame:
            likely = [last]
        # Timing alone can mislead, so it earns a second try only after the highest rate had one.
        # A network's packets can hide the pace of the second highest too.
        is_packed = link_of(self._port.device).batch_bytes
        fastest = _ORDER[: 2 if is_packed else 1]
        is_timed = all(tried[self._allowed(*each)] for each in fastest)
        most = 2 if heard.fault or heard.ends_like_frame or is_timed else 1
        again = [each for each in (self._allowed(*each) for each in likely) if tried[each] < most]
        seconds = 0 if likely or is_packed else heard.busy_seconds
        order = sorted(_ORDER, key=lambda each: (each[1] != _ORDER[0][1], _misfit(each, seconds)))
        return min(again or [self._allowed(*each) for each in order], key=tried.__getitem__)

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


def _misfit(settings: _Settings, seconds: float) -> float:
    """Return by what factor a push of this duration would differ from the usual size."""
    size = settings[0] * seconds / 10
    if not size or (settings == _ORDER[0] and size <= LONGEST_PUSH_BYTES):
        return 0  # The highest rate stays first while it is possible.
    return max(size / _USUAL_PUSH_BYTES, _USUAL_PUSH_BYTES / size)


__getattr__ = moved.old_names(__name__)
