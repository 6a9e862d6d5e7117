"""Decodes the stream of a TIC into readings. No I/O and no clock.

Bad lines are normal, and a group's check has only six bits. So each label is judged alone. A label
is in one of three states:

- Doubted: its data has come once. It is believed when the label's next data agrees.
- Believed: data that agrees with the believed data replaces it. Other data is doubted, and the
  believed data stays meanwhile.
- Missing: after `_STALE_FRAMES` frames without it, a measurement is unknown. After `_GONE_FRAMES`
  the label is forgotten.

Two texts agree if they are equal, two totals if the second is a little higher, and two voltages if
they are close. Other measurements always agree. So one damaged group makes no entity, no other
serial number and no jump of a total or a voltage.
"""

import re
from functools import lru_cache

from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from .groups import ETX, STX, parse_group, without_parity
from .labels import LABELS, SERIALS, Change, reading_of

# STX, ETX and EOT, with and without the parity bit.
_FRAME_END = re.compile(rb"[\x02\x03\x04\x82\x84]")
_MOST_FRAME_BYTES = 4096
_STALE_FRAMES, _GONE_FRAMES = 10, 60
# 36 kVA for the 2.3 s of the longest frame.
_MOST_WH_A_FRAME = 25
_MOST_VOLTAGE_SHARE = 0.03
_MEASUREMENTS = (Change.BY_A_FEW_PERCENT, Change.FREELY)
_LEAST_GROUPS = 2
# In an overload, a three-phase meter sends twenty frames with little more than its currents.
_SHORT_FRAME_LABEL = b"\nADIR"

# A moment, as the number of all frames and of long frames so far.
_Counts = tuple[int, int]


class TicDecoder:
    """Decodes the frames of one meter, from any starting byte."""

    def __init__(self, connection: Connection) -> None:
        """Start with nothing believed."""
        self.connection = connection
        self.last_message = b""
        self.has_seen_frame = False
        self._unread = b""
        self._now: _Counts = (0, 0)
        self._believed: dict[str, str] = {}
        self._believed_at: dict[str, _Counts] = {}  # When the believed data last came.
        self._doubted: dict[str, tuple[str, _Counts]] = {}

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Add received bytes. Return a reading or an error for each frame that they complete."""
        *frames, self._unread = _FRAME_END.split(self._unread + data)
        if len(self._unread) > _MOST_FRAME_BYTES:
            frames, self._unread = [*frames, self._unread], b""
        if not self.has_seen_frame:
            self.has_seen_frame = len(known_groups(without_parity(self._unread))) >= _LEAST_GROUPS
        return [result for frame in frames if frame and (result := self._take(frame))]

    def pause(self) -> list[Reading | MeterError]:
        """Forget everything. A TIC never pauses, so the meter may be another one afterwards."""
        self._unread, self._believed, self._doubted = b"", {}, {}
        return []

    def take_reply(self) -> bytes:
        """Return nothing: a TIC only sends."""
        return b""

    def _take(self, frame: bytes) -> Reading | MeterError | None:
        frame = without_parity(frame)
        if not (groups := known_groups(frame)):
            is_damaged = self.has_seen_frame and frame.count(b"\n") > _LEAST_GROUPS
            return MeterError(Fault.BAD_CHECKSUM) if is_damaged else None
        self.has_seen_frame |= len(groups) >= _LEAST_GROUPS
        self.last_message = STX + frame + ETX
        now = self._now = (self._now[0] + 1, self._now[1] + (_SHORT_FRAME_LABEL not in frame))
        believed, believed_at = self._believed, self._believed_at
        for label, data in groups.items():
            if data == believed.get(label):
                believed_at[label] = now
            elif self._accepts(label, data):
                believed[label], believed_at[label] = data, now
        # With no doubt, every group of this frame is believed.
        is_all_fresh = not self._doubted and len(groups) == len(self._believed)
        return reading_of(self._believed if is_all_fresh else self._current(groups))

    def _accepts(self, label: str, data: str) -> bool:
        """Judge data that differs from the believed data."""
        believed, doubted = self._believed.get(label), self._doubted.pop(label, None)
        if believed and self._agrees(label, data, believed, self._believed_at[label]):
            return True
        if not (doubted and self._agrees(label, data, *doubted)):
            self._doubted[label] = data, self._now
            return False
        if label in SERIALS and not self._believed.keys().isdisjoint(SERIALS):
            self._believed.clear()  # The meter or its mode has changed.
        return True

    def _agrees(self, label: str, data: str, earlier: str, then: _Counts) -> bool:
        frames, long_frames = self._now[0] - then[0], self._now[1] - then[1]
        change = LABELS[label].change
        if change is Change.BY_A_SMALL_RISE:
            fits = 0 <= int(data) - int(earlier) <= _MOST_WH_A_FRAME * frames
        elif change is Change.BY_A_FEW_PERCENT:
            fits = abs(int(data) - int(earlier)) <= int(earlier) * _MOST_VOLTAGE_SHARE
        else:
            fits = change is Change.FREELY or data == earlier
        return fits and long_frames <= _STALE_FRAMES

    def _current(self, groups: dict[str, str]) -> dict[str, str | None]:
        """Drop the doubts that the frame has settled, and return the data that is not stale."""
        self._doubted = {
            label: doubt
            for label, doubt in self._doubted.items()
            if doubt[1] == self._now
            or (label not in groups and self._now[1] - doubt[1][1] <= _STALE_FRAMES)
        }
        current: dict[str, str | None] = {}
        for label, data in list(self._believed.items()):
            if (age := self._now[1] - self._believed_at[label][1]) > _GONE_FRAMES:
                del self._believed[label]
            else:
                is_stale = age > _STALE_FRAMES and LABELS[label].change in _MEASUREMENTS
                current[label] = None if is_stale else data
        return current


def known_groups(frame: bytes) -> dict[str, str]:
    """Return the data of the sound groups that have a known label and that label's form."""
    return dict(filter(None, map(_known_group, frame.splitlines())))


# Most groups are the same in every frame.
@lru_cache(maxsize=256)
def _known_group(line: bytes) -> tuple[str, str] | None:
    group = parse_group(line)
    known = group and LABELS.get(group[0])
    return group if group and known and known.form.fullmatch(group[1]) else None
