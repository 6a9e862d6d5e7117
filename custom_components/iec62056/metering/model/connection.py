"""The settings that are needed to connect to a meter."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum, auto
from typing import Any

from .errors import Fault, MeterError


class Protocol(StrEnum):
    """The protocol that a meter uses."""

    IEC = auto()
    P1 = auto()
    HAN = auto()
    MBUS = auto()
    SML = auto()
    TIC = auto()


class Framing(StrEnum):
    """Data bits, parity and stop bits."""

    SEVEN_EVEN = "7e1"
    EIGHT_NONE = "8n1"
    EIGHT_EVEN = "8e1"


class Checksum(StrEnum):
    """The checksum of an IEC 62056-21 block: a block check character (XOR or sum), or P1's CRC."""

    XOR = auto()
    SUM = auto()
    CRC = auto()
    NONE = auto()


class RateChange(StrEnum):
    """Whether the port switches to the negotiated baud rate or stays at the initial rate."""

    FOLLOW = auto()
    STAY = auto()


class WakeUp(StrEnum):
    """The bytes that a battery-powered meter needs before a request.

    `STANDARD` is what the protocol's standard prescribes. `NO_PAUSE` is NULs, and no pause.
    """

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

# Some of these strings are sent to the meter, so they must not contain the protocol's control
# characters or delimiters. The option must not select programming (1) or binary (2) mode.
_VALID = {
    "address": (r"[0-9A-Za-z .]{1,32}", Fault.INVALID_ADDRESS),
    "option": (r"0[0-6][03-9]", Fault.INVALID_OPTION),
    "key": (r"[0-9A-Fa-f]{32}", Fault.INVALID_KEY),
    "auth_key": (r"[0-9A-Fa-f]{32}", Fault.INVALID_KEY),
    "password": (r"[ -'*-~]{1,32}", Fault.INVALID_PASSWORD),
}


@dataclass(frozen=True, kw_only=True)
class Connection:
    """The settings for one meter. A field that is None is auto-detected or takes its default."""

    protocol: Protocol | None = None
    address: str | None = None
    baud_rate: int | None = None
    framing: Framing | None = None
    option: str | None = None
    rate_change: RateChange | None = None
    switch_delay: int | None = None  # Milliseconds from the last bit sent to the baud rate switch.
    wake_up: WakeUp | None = None
    checksum: Checksum | None = None
    password: str | None = field(default=None, repr=False)
    key: str | None = field(default=None, repr=False)
    auth_key: str | None = field(default=None, repr=False)
    # Multipliers, as powers of ten, for a meter that does not send its own.
    scales: dict[str, int] | None = None
    # The user's assignments of raw registers: key -> "OBIS code:multiplier".
    meanings: dict[str, str] | None = None
    # A fingerprint of the unknown HAN list that gets the keys without a suffix (item_1, item_2).
    first_list: str | None = None
    # Whether a device such as a Tibber Pulse reads the meter and forwards whole telegrams.
    is_relayed: bool | None = None

    def __post_init__(self) -> None:
        """Validate the address, the option characters, the keys and the password."""
        for name, (pattern, fault) in _VALID.items():
            text = getattr(self, name)
            if text is not None and not re.fullmatch(pattern, text):
                raise MeterError(fault)

    @property
    def needs_waking(self) -> bool:
        """Whether the meter gets a wake-up sequence before a request."""
        return self.wake_up not in (None, WakeUp.NONE)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Connection":
        """Build the settings from form input, command-line flags or stored data."""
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
