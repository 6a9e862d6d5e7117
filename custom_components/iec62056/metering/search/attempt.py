"""One attempt of the push search: listen at one baud rate and framing with several decoders.

An attempt advances through up to three stages: bytes received, frame recognised, and list decoded.
Reaching a stage restarts the deadline, once for each stage. The attempt ends at a full reading, at
the deadline, or as soon as the input shows that waiting longer will not help.
"""

import asyncio
from dataclasses import dataclass

from .. import moved
from ..base.decoder import PAUSES_TO_DROP_MESSAGE, Decoder
from ..base.found import Found, Progress
from ..base.row import PushedRow
from ..formats.parity import is_thinned_by_parity
from ..formats.text.frames import SEVEN_BITS, noise
from ..links.line import Line
from ..listener import PAUSE_SECONDS, PERIOD_SECONDS, decoder_for, message_exchange
from ..model.connection import Connection
from ..model.errors import FINAL_FAULTS, KEY_FAULTS, Fault, MeterError
from ..model.reading import Reading
from ..protocols import PUSHED
from .bursts import LONGEST_PUSH_BYTES, Bursts

# These faults mean that the data arrived intact, so other line settings will not help.
INTACT_FAULTS = KEY_FAULTS | {Fault.UNREADABLE}

_ENDINGS = tuple(ending for row in PUSHED for ending in row.endings)
_STREAMS = {row.protocol for row in PUSHED if row.stream_rates}
# In an overload a stream has its total every 17 s, and the total must come twice.
_STREAM_TOTAL_SECONDS = 40.0
_SECONDS_TO_MEASURE = 0.5
_SECONDS_TO_RECOGNISE = 1.5
# Longer than the frame of any meter that pauses between frames.
_LONGEST_BURST_SECONDS = 3
_SAMPLE_BYTES = 512
_LEAST_TEXT_BYTES, _TEXTS = 40, 3


@dataclass
class Heard:
    """The result of listening at one baud rate and framing."""

    found: Found | None = None
    fault: Fault | None = None  # Frames were recognised, but none was valid.
    connection: Connection | None = None  # The settings of the decoder that reported `fault`.
    size: int = 0  # Bytes in the longest burst, ignoring glitches.
    has_bytes: bool = False
    likely_rate: int | None = None
    ends_like_frame: bool = False
    never_pauses: bool = False
    busy_seconds: float = 0

    @property
    def is_silent(self) -> bool:
        """Whether nothing was received that could have come from a meter."""
        return not (self.found or self.fault or self.size)


class ListenAttempt:
    """Listens once, at the line's current settings."""

    def __init__(
        self, line: Line, connection: Connection, rows: list[PushedRow], progress: Progress
    ) -> None:
        """Prepare decoders for the protocols in `rows`. The line must already be configured."""
        self._line = line
        self._progress = progress
        self._decoders = [decoder_for(connection, row.protocol) for row in rows]
        self._others = [decoder_for(connection, r.protocol) for r in PUSHED if r not in rows]
        self._now = asyncio.get_running_loop().time
        self._bursts = Bursts(line, self._now())
        self._heard = Heard()
        self._is_text = True
        self._list_seconds = PERIOD_SECONDS
        self._sample = b""
        self._unknown_lists: list[list[str]] = []

    async def run(
        self, seconds: float, least_bytes: int, *, may_leave: bool, is_first: bool
    ) -> Heard:
        """Listen until a meter is found, a burst cannot be decoded, or `seconds` pass in silence.

        Bursts shorter than `least_bytes` are ignored as glitches. `may_leave` means that other baud
        rates can be tried, so the attempt may end early. `is_first` means that this rate is only
        the initial guess.
        """
        heard, bursts, line = self._heard, self._bursts, self._line
        deadline, period = self._now() + seconds, max(seconds, PERIOD_SECONDS)
        has_waited_for = set[str]()
        # A burst that has just started at the deadline may still be a message, so let it finish.
        while (now := self._now()) < (deadline if heard.size else max(deadline, bursts.ends_at)):
            is_in_burst = now < bursts.ends_at
            if data := await line.read((bursts.ends_at if is_in_burst else deadline) - now):
                heard.has_bytes = True
                if self._take(data):
                    break
                heard.size = max(heard.size, bursts.size if bursts.size >= least_bytes else 0)
            is_over = is_in_burst and not data
            # Each new stage restarts the deadline, to allow for one more push.
            for step, is_so in (
                ("bytes", heard.size),
                ("frame", self._has_frame),
                ("list", heard.found),
            ):
                if is_so and step not in has_waited_for:
                    has_waited_for.add(step)
                    deadline = self._now() + (
                        self._list_seconds if step == "list" else period + _late(line)
                    )
            if heard.found:
                continue
            if is_over and heard.fault in INTACT_FAULTS:
                break
            if is_over and may_leave and bursts.size > LONGEST_PUSH_BYTES and not self._is_text:
                heard.fault = None  # So much noise holds the start of a frame by chance.
                return self._concluded(is_noise=True)
            if (
                heard.size
                and not self._has_frame
                and self._is_in_vain(is_over, may_leave, is_first)
            ):
                break
        return self._concluded()

    @property
    def _has_frame(self) -> bool:
        return any(decoder.has_seen_frame for decoder in self._decoders)

    def _is_in_vain(self, is_over: bool, may_leave: bool, is_first: bool) -> bool:  # noqa: FBT001
        bursts, latest = self._bursts, self._sample[-_LEAST_TEXT_BYTES:]
        if bursts.size >= _LEAST_TEXT_BYTES and not noise(latest.translate(SEVEN_BITS)):
            # Text shows that the baud rate is right, whatever pace a network has given it, and
            # although the first characters were cut. Wait a few bursts for the start of a telegram.
            return is_over and bursts.count >= _TEXTS
        if may_leave and bursts.likely_rate and (is_over or bursts.seconds > _SECONDS_TO_MEASURE):
            return True
        if may_leave and bursts.seconds > _LONGEST_BURST_SECONDS and not self._is_text:
            return True
        if is_over:
            # A burst whose start was missed proves nothing, but the first rate is only a guess.
            return not bursts.joined_late or (may_leave and is_first)
        return (
            may_leave and is_first and bursts.seconds > _SECONDS_TO_RECOGNISE and not self._is_text
        )

    def _take(self, data: bytes) -> bool:
        """Feed the decoders. Return True if a meter is found and no fuller reading is expected."""
        if self._line.last_received > self._bursts.ends_at + PAUSE_SECONDS * PAUSES_TO_DROP_MESSAGE:
            self._drop_unfinished()
        self._bursts.add(data)
        self._sample = (self._sample + data)[-_SAMPLE_BYTES:]
        self._is_text &= not noise(data.translate(SEVEN_BITS))
        read = []
        for decoder in self._decoders:
            read += self._sorted_out(decoder, decoder.feed(data))
            if reply := decoder.take_reply():
                self._line.write(reply)
        for other in self._others:
            is_read = any(isinstance(each, Reading) for each in other.feed(data))
            if is_read and not self._has_frame:
                raise MeterError(Fault.OTHER_PROTOCOL)
        # If two decoders accept a message, prefer the one whose protocol matches the content.
        read.sort(key=lambda each: each[0].connection.protocol is not each[1].protocol)
        return any(self._keep(*each) for each in read)

    def _sorted_out(
        self, decoder: Decoder, results: list[Reading | MeterError]
    ) -> list[tuple[Decoder, Reading]]:
        heard = self._heard
        for result in results:
            if isinstance(result, MeterError) and result.fault in FINAL_FAULTS and not heard.found:
                raise result
            if isinstance(result, MeterError) and heard.fault not in INTACT_FAULTS:
                heard.fault, heard.connection = result.fault, decoder.connection
        return [(decoder, each) for each in results if isinstance(each, Reading)]

    def _keep(self, decoder: Decoder, reading: Reading) -> bool:
        # Keep waiting after a power-only list, which does not identify the meter, or after an
        # unknown list, which may not be the usual one.
        is_full = reading.is_understood and (len(reading.values) > 1 or not reading.partial)
        if reading.partial and decoder.connection.protocol in _STREAMS:
            is_full, self._list_seconds = False, _STREAM_TOTAL_SECONDS
        before, keys = self._heard.found, [value.key for value in reading.values]
        if is_full or before is None or reading.is_understood > before.reading.is_understood:
            exchange = message_exchange(self._line, decoder)
            self._heard.found = Found(decoder.connection, reading, exchange)
        if before is None and not is_full:
            self._progress("Waiting for the meter's full list", 0.8)
        if not reading.is_understood:
            self._unknown_lists.append(keys)
        return is_full or not reading.partial or self._unknown_lists.count(keys) > 1

    def _drop_unfinished(self) -> None:
        for decoder in self._decoders:
            for _ in range(PAUSES_TO_DROP_MESSAGE):
                for each in self._sorted_out(decoder, decoder.pause()):
                    self._keep(*each)

    def _concluded(self, *, is_noise: bool = False) -> Heard:
        heard, bursts = self._heard, self._bursts
        if not (heard.found or is_noise) and self._now() >= bursts.ends_at:
            self._drop_unfinished()
        is_whole_text = (
            self._is_text and bursts.size >= _LEAST_TEXT_BYTES and not bursts.joined_late
        )
        if is_whole_text and not self._has_frame:
            heard.fault = Fault.UNREADABLE
        if not heard.found and is_thinned_by_parity(self._sample):
            heard.fault = Fault.WRONG_PARITY
        heard.never_pauses = bursts.seconds > _LONGEST_BURST_SECONDS
        heard.likely_rate, heard.busy_seconds = bursts.likely_rate, bursts.busy_seconds
        heard.ends_like_frame = bursts.tail.endswith(_ENDINGS)
        return heard


def _late(line: Line) -> float:
    """Return how long the rest of a message may take."""
    return PAUSE_SECONDS * PAUSES_TO_DROP_MESSAGE + line.delay(line.link.batch_bytes)


__getattr__ = moved.old_names(__name__)
