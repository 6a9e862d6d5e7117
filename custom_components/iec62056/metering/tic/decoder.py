"""Decodes the stream of a TIC into readings. No I/O and no clock.

Bad lines are normal, and a group's check has only six bits. So each label is judged alone, by the
rule of `checks/beliefs.py`: data that is new or surprising is believed when it comes twice. A
measurement is unknown after `_STALE_FRAMES` long frames without it, and any label is forgotten
after `_GONE_FRAMES`.

Two texts agree if they are equal, two totals if the second is a little higher, and two voltages if
they are close. Other measurements always agree. So one damaged group makes no entity, no other
serial number and no jump of a total or a voltage.
"""

import re
from functools import lru_cache

from ..base.decoder import Decoder
from ..checks.beliefs import Beliefs, Known
from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from .groups import ETX, STX, parse_group, sound_groups, without_parity
from .labels import LABELS, SERIALS, Change, may_rise, reading_of

# STX, ETX and EOT, with and without the parity bit.
_FRAME_END = re.compile(rb"[\x02\x03\x04\x82\x84]")
_MOST_FRAME_BYTES = 4096
_REPEATS, _STALE_FRAMES, _GONE_FRAMES = 2, 10, 60
# 36 kVA and a fifth more. A frame takes up to 2 s at 9600 Bd, and 120 bytes take 1 s at 1200 Bd.
_MOST_WH_A_FRAME, _MOST_WH_A_HISTORIC_BYTE = 25, 0.1
_MOST_VOLTAGE_SHARE = 0.03
_MEASUREMENTS = (Change.BY_A_FEW_PERCENT, Change.FREELY)
_LEAST_GROUPS = 2
# From an overload until a minute later, a three-phase meter sends twenty short frames in a row.
_SHORT_FRAME = frozenset({"ADCO", "IINST", "IINST1", "IINST2", "IINST3"})
_BUSINESS_LABELS = (b"ADS", b"MESURES1", b"JAUNE", b"CONTRAT", b"DATECOUR")


class TicDecoder(Decoder):
    """Decodes the frames of one meter, from any starting byte."""

    def __init__(self, connection: Connection) -> None:
        """Start with nothing believed."""
        self.connection = connection
        self._unread = b""
        self._labels: Beliefs[str] = Beliefs()
        self._groups: dict[str, str] = {}
        self._most_wh = 0.0  # What the meter can have counted so far. This is the beliefs' time.
        self._fault: Fault | None = None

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
        self._unread, self._labels = b"", Beliefs()
        return []

    def _take(self, frame: bytes) -> Reading | MeterError | None:
        frame = without_parity(frame)
        groups = self._groups = known_groups(frame)
        before, self._fault = self._fault, fault_of(frame, groups)
        self.has_seen_frame |= len(groups) >= _LEAST_GROUPS or bool(self._fault)
        if self._fault:
            return MeterError(self._fault) if self._fault is before else None
        if not groups:
            is_damaged = self.has_seen_frame and frame.count(b"\n") > _LEAST_GROUPS
            return MeterError(Fault.BAD_CHECKSUM) if is_damaged else None
        self.last_message = STX + frame + ETX
        historic_wh = len(frame) * _MOST_WH_A_HISTORIC_BYTE * (b"\t" not in frame)
        self._most_wh += max(historic_wh, _MOST_WH_A_FRAME)
        doubted = self._labels.judge(groups, self._agrees, _REPEATS, self._most_wh)
        serials = [self._labels.believed[s].content for s in SERIALS if s in self._labels.believed]
        for label in (groups.keys() & SERIALS) - doubted if serials else ():
            if label not in self._labels.believed or groups[label] not in serials:
                self._labels.believed.clear()  # The meter or its mode has changed.
        self._labels.accept(groups, doubted, self._most_wh)
        if not is_short(groups):
            self._labels.end_doubts(groups)
            self._labels.missing(groups, _GONE_FRAMES)
        return reading_of(
            {
                label: None
                if known.age > _STALE_FRAMES and LABELS[label].change in _MEASUREMENTS
                else known.content
                for label, known in self._labels.believed.items()
            }
        )

    def _agrees(self, known: Known[str], data: str) -> bool:
        change = LABELS[known.key].change
        if known.age > _STALE_FRAMES:
            return False
        if change is Change.BY_A_SMALL_RISE:
            fits = 0 <= int(data) - int(known.content) <= self._most_wh - known.time
            is_doubted = known is not self._labels.believed.get(known.key)
            # Two bit errors can cancel in the check, and add a few Wh.
            return fits and (is_doubted or may_rise(known.key, self._groups))
        if change is Change.BY_A_FEW_PERCENT:
            return abs(int(data) - int(known.content)) <= int(known.content) * _MOST_VOLTAGE_SHARE
        return change is Change.FREELY


def is_short(groups: dict[str, str]) -> bool:
    """Return whether a frame is one of an overload, and so says nothing about other labels."""
    return groups.keys() <= _SHORT_FRAME and not groups.keys() <= set(SERIALS)


def fault_of(frame: bytes, groups: dict[str, str]) -> Fault | None:
    """Return why a frame of sound groups has no values, if the frame shows that."""
    if len(groups) > _LEAST_GROUPS:
        return None
    if any(group.split()[0] in _BUSINESS_LABELS for group in sound_groups(frame)):
        return Fault.BUSINESS_METER
    return Fault.STANDBY if groups.keys() == {"ADCO"} and len(frame.split()) <= 3 else None


def known_groups(frame: bytes) -> dict[str, str]:
    """Return the data of the sound groups that have a known label and that label's form."""
    return dict(filter(None, map(_known_group, frame.splitlines())))


# Most groups are the same in every frame.
@lru_cache(maxsize=256)
def _known_group(line: bytes) -> tuple[str, str] | None:
    group = parse_group(line)
    known = group and LABELS.get(group[0])
    return group if group and known and known.form.fullmatch(group[1]) else None
