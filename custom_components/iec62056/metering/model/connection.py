"""The settings with which a meter is reached."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum, auto
from typing import Any

from .errors import Fault, MeterError


class Protocol(StrEnum):
    """How a meter talks."""

    IEC = auto()
    P1 = auto()
    HAN = auto()
    MBUS = auto()
    SML = auto()


class Framing(StrEnum):
    """Data bits, parity and stop bits."""

    SEVEN_EVEN = "7e1"
    EIGHT_NONE = "8n1"
    EIGHT_EVEN = "8e1"


class Checksum(StrEnum):
    """What protects an IEC 62056-21 block: a BCC by one of two rules, or P1's CRC."""

    XOR = auto()
    SUM = auto()
    CRC = auto()
    NONE = auto()


class RateChange(StrEnum):
    """Whether our port goes to the agreed rate or stays at the first one."""

    FOLLOW = auto()
    STAY = auto()


class WakeUp(StrEnum):
    """The NULs that a battery meter needs before a request."""

    NONE = auto()
    STANDARD = auto()
    NO_PAUSE = auto()


CHOICES: dict[str, type[StrEnum]] = {
    "protocol": Protocol,
    "framing": Framing,
    "checksum": Checksum,
    "rate_change": RateChange,
    "wake_up": WakeUp,
}

SCALES = ("voltage", "current", "power", "energy")
SCALE_EXPONENTS = range(-3, 4)

# These strings go onto the line, so none may hold a character of the protocol. The option
# may not ask for the programming (1) or binary (2) mode.
_VALID = {
    "address": (r"[0-9A-Za-z .]{1,32}", Fault.INVALID_ADDRESS),
    "option": (r"0[0-6][03-9]", Fault.INVALID_OPTION),
    "key": (r"[0-9A-Fa-f]{32}", Fault.INVALID_KEY),
    "auth_key": (r"[0-9A-Fa-f]{32}", Fault.INVALID_KEY),
    "password": (r"[ -'*-~]{1,32}", Fault.INVALID_PASSWORD),
}


@dataclass(frozen=True, kw_only=True)
class Connection:
    """How to reach a meter. What is None is left to the search, or to the standard."""

    protocol: Protocol | None = None
    address: str | None = None
    baud_rate: int | None = None
    framing: Framing | None = None
    option: str | None = None
    rate_change: RateChange | None = None
    switch_delay: int | None = None  # Milliseconds from our last bit to the change of rate.
    wake_up: WakeUp | None = None
    checksum: Checksum | None = None
    password: str | None = field(default=None, repr=False)
    key: str | None = field(default=None, repr=False)
    auth_key: str | None = field(default=None, repr=False)
    scales: dict[str, int] | None = None  # Powers of ten that a meter does not send.
    # What the user says of raw registers, by key: an OBIS code and the size of one count.
    meanings: dict[str, str] | None = None
    first_list: str | None = None  # The shape of the unknown list whose keys are item_1, item_2.
    is_relayed: bool | None = None  # Its link hands telegrams over, whatever the protocol.

    def __post_init__(self) -> None:
        """Refuse what must not reach the line."""
        for name, (pattern, fault) in _VALID.items():
            text = getattr(self, name)
            if text is not None and not re.fullmatch(pattern, text):
                raise MeterError(fault)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Connection":
        """Pick the settings out of a form, parsed flags or stored data."""
        settings: dict[str, Any] = {}
        for name in (item.name for item in fields(cls)):
            given = data.get(name)
            if given is None or given == "" or (name in CHOICES and given == "auto"):
                continue
            if name in CHOICES:
                given = CHOICES[name](given)
            elif name in ("baud_rate", "switch_delay"):
                given = int(given)
            elif name == "address":
                given = str(given)
            elif name in ("key", "auth_key"):
                given = "".join(given.split())
            settings[name] = given
        return cls(**settings)

    def as_dict(self) -> dict[str, Any]:
        """Return the settings that are set, in a form that can be stored."""
        return {
            name: str(given) if name in CHOICES else given
            for name, given in asdict(self).items()
            if given is not None
        }
