"""The library's errors. Each message names the cause and the next thing to try."""

from enum import StrEnum, auto


class Fault(StrEnum):
    """The step that failed. The name is also its translation key."""

    PORT_MISSING = auto()
    PORT_BUSY = auto()
    PORT_DENIED = auto()
    PORT_INVALID = auto()
    PORT_UNREACHABLE = auto()
    PORT_LOST = auto()
    PORT_UNSUPPORTED = auto()
    SILENCE = auto()
    ASLEEP = auto()
    ECHO_ONLY = auto()
    GARBLED = auto()
    SEVEN_DATA_BITS = auto()
    WRONG_PARITY = auto()
    NO_DATA = auto()
    CUT_SHORT = auto()
    BAD_CHECKSUM = auto()
    TOO_LONG = auto()
    UNREADABLE = auto()
    NOTHING_FOUND = auto()
    NO_PUSH = auto()
    OTHER_PROTOCOL = auto()
    SML_METER = auto()  # Raised no longer, but a released name.
    DLMS_METER = auto()
    OTHER_CRC = auto()
    STANDBY = auto()
    BUSINESS_METER = auto()
    INVALID_ADDRESS = auto()
    INVALID_OPTION = auto()
    INVALID_KEY = auto()
    INVALID_PASSWORD = auto()
    INVALID_MEANING = auto()
    UNUSABLE_SETTING = auto()
    LINE_FAULT = auto()
    METER_BUSY = auto()
    ENCRYPTED = auto()
    KEY_NEEDED = auto()
    AUTH_KEY_NEEDED = auto()
    WRONG_KEY = auto()
    REFUSED = auto()
    PASSWORD_NEEDED = auto()
    WRONG_PASSWORD = auto()
    OTHER_METER = auto()
    NO_PROFILE = auto()
    PULSE_UNREACHABLE = auto()
    PULSE_UNKNOWN = auto()
    PULSE_PASSWORD = auto()
    PULSE_SILENT = auto()
    PULSE_DAMAGED = auto()
    PULSE_IMPULSES = auto()


MESSAGES = {
    Fault.SEVEN_DATA_BITS: (
        "The port is set to 7 data bits, but the meter sends 8. Set the port or the bridge to 8 "
        "data bits without parity (8N1)."
    ),
    Fault.WRONG_PARITY: (
        "The port drops half of the bytes, because its parity setting is wrong. Change the parity"
        " in the port or the bridge: try none (8N1), and then even (8E1)."
    ),
    Fault.ASLEEP: (
        "The meter did not wake up. Press the meter's button, which opens its optical port, and "
        "centre the reading head."
    ),
    Fault.UNUSABLE_SETTING: (
        "A setting does not apply to this meter's protocol. Remove it. M-Bus uses only the "
        "address and the wake-up, and P1 only the checksum. Every protocol uses the baud rate and"
        " the character format."
    ),
    Fault.PASSWORD_NEEDED: (
        "The meter gives its values only with a password. Enter the read password from its manual"
        " or from the grid operator. No password is ever guessed."
    ),
    Fault.PORT_MISSING: "The port does not exist. Check that the adapter is plugged in.",
    Fault.PORT_BUSY: "The port is in use. Stop the program or integration that holds it.",
    Fault.PORT_DENIED: (
        "No permission to open the port. Add the user to the dialout group, "
        "or pass the device into the container."
    ),
    Fault.PORT_INVALID: "This is not a serial port or a known kind of URL. Check the spelling.",
    Fault.PORT_UNREACHABLE: (
        "The network port cannot be reached. Check that the bridge or proxy is on, "
        "and its host and port number."
    ),
    Fault.PORT_LOST: "The port went away while reading. Check the cable or the network link.",
    Fault.PORT_UNSUPPORTED: (
        "RFC 2217 does not work with this version of serialx. Update this integration or command,"
        " or use the bridge's raw TCP mode. For an ESPHome device, add it to the ESPHome"
        " integration and pick its port from the list."
    ),
    Fault.SILENCE: (
        "The meter did not answer. Check the position of the head or the wiring, and the address."
    ),
    Fault.ECHO_ONLY: (
        "Only our own request came back, so the adapter works but the meter does not answer. "
        "Centre the head on the meter's port, or turn it round."
    ),
    Fault.GARBLED: (
        "Only unreadable characters arrived. Shade a reading head from light, or check the "
        "wiring. If several meters share the line, enter an address. Behind a network bridge, "
        "check the bridge's baud rate."
    ),
    Fault.NO_DATA: (
        "The meter identified itself but sent no data. In the advanced settings, try the option "
        "characters 000, or a longer baud rate switch delay."
    ),
    Fault.CUT_SHORT: "The meter stopped in the middle of its data. Check the head and the cable.",
    Fault.BAD_CHECKSUM: (
        "The data arrived with a wrong checksum and was discarded. "
        "Clean and shade the head, or check the cable."
    ),
    Fault.TOO_LONG: (
        "The data does not end (over 1 MB, 4 kB in one line, or 16 kB of SML). "
        "Check that this port is a meter's, and the option characters."
    ),
    Fault.UNREADABLE: "The data holds no values in a known layout. Please report it.",
    Fault.NOTHING_FOUND: (
        "No meter was found. Check the port and the adapter: a HAN port needs an M-Bus slave, not "
        "a master; a Linky needs a Téléinfo adapter; a P1 cable must invert the signal. Centre a "
        "reading head, and try it both ways up. The grid operator may have to enable the port, and "
        "some meters need a PIN, a button press or an address."
    ),
    Fault.NO_PUSH: (
        "The meter sends nothing. Check the cable, and ask the grid operator to open the port."
    ),
    Fault.OTHER_PROTOCOL: (
        "The meter uses a different protocol than the selected one. Set the protocol to automatic."
    ),
    Fault.SML_METER: "This meter speaks SML. Set the protocol to SML.",
    Fault.DLMS_METER: (
        "This meter gives its data over DLMS/COSEM only, which is not supported on this port. "
        "Use its HAN or P1 port, or a DLMS client such as Gurux."
    ),
    Fault.OTHER_CRC: (
        "The telegrams look clean, but their checksum never fits, so the meter seems to use another"
        " CRC. To read it unchecked, set Checksum to None in the advanced settings (--checksum "
        "none)."
    ),
    Fault.STANDBY: (
        "The meter's TIC output is in standby, and sends only the meter's number. Ask the grid "
        "operator to turn it on."
    ),
    Fault.BUSINESS_METER: (
        "This is a French business meter, such as a PME-PMI. Its data arrives intact, but this kind"
        " of TIC is not supported. Use a reader that is made for that meter."
    ),
    Fault.INVALID_ADDRESS: (
        "The address is not valid. Use up to 32 letters, digits, spaces or dots; "
        "for M-Bus, 0 to 250 or the 8-digit meter number."
    ),
    Fault.INVALID_OPTION: (
        "The option characters are not valid. Use three digits such as 050: "
        "0, the rate (0 to 6), and the kind of readout (0, or 3 to 9)."
    ),
    Fault.INVALID_KEY: "The key is not valid. A key has 32 hexadecimal digits.",
    Fault.INVALID_PASSWORD: (
        "The password is not valid. Use up to 32 plain characters, without brackets."
    ),
    Fault.INVALID_MEANING: (
        "The meaning is not valid. Give the OBIS code of an energy, a power, a voltage or a "
        "current, and a multiplier, such as 1.8.0:0.001."
    ),
    Fault.LINE_FAULT: (
        "The M-Bus returns noise at every address. Check the bus for a short circuit, and check "
        "the converter's power supply."
    ),
    Fault.METER_BUSY: "The meter is busy or has been read too often. Read it less often.",
    Fault.ENCRYPTED: (
        "The meter's M-Bus data is encrypted, which is not supported. "
        "Ask its operator to turn encryption off on the wired port."
    ),
    Fault.KEY_NEEDED: "The meter encrypts its data. Enter the key from the grid operator.",
    Fault.AUTH_KEY_NEEDED: (
        "The meter signs its data. Enter the authentication key from the grid operator too."
    ),
    Fault.WRONG_KEY: (
        "The data does not decrypt with these keys. Check both keys, and that they are not swapped."
    ),
    Fault.REFUSED: ("The meter refuses to send single registers. Use the full readout."),
    Fault.WRONG_PASSWORD: (
        "The meter refused the password, or twice gave no answer to it. "
        "It is not sent again until you enter it again."
    ),
    Fault.OTHER_METER: (
        "Another meter answers on this port. "
        "Check the port, or confirm that the meter was replaced."
    ),
    Fault.NO_PROFILE: (
        "The meter sends no load profile. It may have none, or need a password from the grid "
        "operator."
    ),
    Fault.PULSE_UNREACHABLE: (
        "The Tibber bridge cannot be reached. Check its address, and switch its web server on."
    ),
    Fault.PULSE_UNKNOWN: "This host does not seem to be a Tibber bridge. Check the address.",
    Fault.PULSE_PASSWORD: (
        "Enter the Tibber bridge's password: the nine characters printed on it, including the dash."
    ),
    Fault.PULSE_SILENT: (
        "The bridge gets no new telegram from the Pulse. Check its batteries and its range."
    ),
    Fault.PULSE_DAMAGED: (
        "All telegrams of the Pulse arrive damaged. Turn it slightly anticlockwise on the meter."
    ),
    Fault.PULSE_IMPULSES: (
        "The Pulse only counts the meter's flashes, which give no total. That is not supported."
    ),
}

PORT_FAULTS = frozenset(fault for fault in Fault if fault.startswith("port_"))
KEY_FAULTS = frozenset(
    {Fault.KEY_NEEDED, Fault.AUTH_KEY_NEEDED, Fault.WRONG_KEY, Fault.PULSE_PASSWORD}
)
# A decoder has seen enough to say why this meter gives no values, so a search ends at once.
FINAL_FAULTS = frozenset({Fault.OTHER_CRC, Fault.STANDBY, Fault.BUSINESS_METER})


def message_naming(fault: Fault, name: str) -> str:
    """Return a fault's message, with a name in brackets at the end of its first sentence."""
    return MESSAGES[fault].replace(".", f" ({name}).", 1)


class MeterError(Exception):
    """A failure to read a meter. Its text never holds a port's URL or a key."""

    def __init__(self, fault: Fault, message: str | None = None) -> None:
        """Name the step that failed. A `message` replaces the fault's usual one."""
        super().__init__(message or MESSAGES[fault])
        self.fault = fault


class IdentifiedError(MeterError):
    """A meter has identified itself and then failed, so the search tries no other settings."""


class BreakError(MeterError):
    """The meter has ended the session with a break frame."""


class UnansweredError(MeterError):
    """The meter has said neither yes nor no. The request or the answer may have been lost."""


class PortBusyError(MeterError):
    """The port is in use by a known program or integration."""

    def __init__(self, holder: str) -> None:
        """Name the program or the integration."""
        super().__init__(Fault.PORT_BUSY, message_naming(Fault.PORT_BUSY, holder))
        self.holder = holder
