"""Tables that describe how meter families deviate from the standard."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from ...model.connection import Checksum
from ...model.obis import UNKNOWN, Meaning
from ...model.quantities import Quantity
from ...model.reading import Medium, Role
from .dsmr import FUSES
from .frames import Identification


@dataclass(frozen=True, slots=True)
class Field:
    """The OBIS code and implied unit of one field in a manufacturer-specific register."""

    code: str
    unit: str | None = None
    unit_without_point: str | None = None
    is_dated: bool = False  # A date and a comma come before the number.


Layout = tuple[Field | None, ...]


@dataclass(frozen=True, slots=True)
class Selection:
    """A message that selects one meter on a bus before the sign-on request."""

    address: re.Pattern[str]
    message: str
    answer: re.Pattern[bytes]
    lone_address: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Dialect:
    """How one family of meters deviates from the standard."""

    # Matched against manufacturer code plus text. The groups model, serial and firmware are used.
    identification: re.Pattern[str] | None = None
    # Recognises the family by its readout, where the identification is not enough. For the
    # start of a line, a newline is much faster to search for than `^`.
    marker: re.Pattern[str] | None = None
    medium: Medium = Medium.ELECTRICITY
    checksum: Checksum = Checksum.XOR
    selection: Selection | None = None
    # The last option character. None: the meter has no readout.
    readout_mode: str | None = "0"
    # For meters whose addresses are not OBIS: the prefix for the keys of unknown registers.
    key_prefix: str = ""
    # The fields of manufacturer-specific registers, by address and number of fields.
    layouts: Mapping[tuple[str, int], Layout] = field(default_factory=dict)
    # Splits an address into that of the live register and a billing period.
    history: re.Pattern[str] | None = None
    # The register whose past values begin with the time at which the billing period closed.
    dates_history: str | None = None
    # Replaces the OBIS table for electricity.
    meanings: Mapping[str, Meaning] | None = None
    # Overrides single entries of the OBIS table for electricity.
    exceptions: Mapping[str, Meaning] = field(default_factory=dict)
    serial_key: str | None = None
    # False if the identification is a single name that does not start with a manufacturer code.
    has_maker_code: bool = True
    # Manufacturer-specific read commands, by the address in their response.
    commands: Mapping[str, str] = field(default_factory=dict)
    # Fallbacks: each key is requested only if the request for its value was refused.
    instead_of: Mapping[str, str] = field(default_factory=dict)
    has_empty_password: bool = False
    # Whether a telegram without a power means that the meter is locked by its PIN.
    locks_its_power: bool = False
    field_separator: str = ";"
    # What the meter answers for a register that it lacks, if that does not look like an error.
    refusal: str | None = None
    # The character that replaces the ? of the request, for a second readout with present values.
    present_values_table: str | None = None
    # Whether the load profile is requested by row index instead of by date.
    indexes_profile: bool = False
    session_seconds: float = 60


def _fields(codes: str, unit: str, unit_without_point: str | None = None) -> Layout:
    return tuple(Field(code, unit, unit_without_point) for code in codes.split())


_SEAB_ENERGY = {"0": ("kWh", "PP"), "1": ("kWh", "PM"), "2": ("kvarh", "QP"), "3": ("kvarh", "QM")}

POZYTON_SEAB = Dialect(
    identification=re.compile(
        r"POZ(?P<model>sEA)-(?P<serial>\d{3}\.\d{7})-VP(?P<firmware>[\d.]+)|POZsEA\b"
    ),
    marker=re.compile(r"\n(?:(?:97\.5\.6|97\.4\.4|107)\([^)\n]{0,32};|0\.8\.0\.\()"),
    selection=Selection(
        re.compile(r"\d{3}\.\d{7}"), "/A{}\r\n", re.compile(rb"/g(\d{3}\.\d{7})\r\n"), "000.0000000"
    ),
    readout_mode="4",  # 0 would add four minutes of load profile.
    key_prefix="POZ:",
    layouts={
        # Its energy registers look like OBIS but count from 0, so its 1.8.0 is export.
        **{
            (f"{kind}.8.{tariff}", 1): _fields(f"{int(kind) + 1}.8.{tariff}", unit)
            for kind, (unit, _) in _SEAB_ENERGY.items()
            for tariff in range(5)
        },
        # A direct meter sends ppp.p in kW, a transformer meter pppp in W.
        ("107", 4): _fields("36.7.0 56.7.0 76.7.0 16.7.0", "kW", "W"),
        ("109", 4): _fields("151.7.0 171.7.0 191.7.0 131.7.0", "kvar", "var"),
        ("97.5.6", 7): (*_fields("32.7.0 52.7.0 72.7.0", "V"), None, None, None, None),
        ("97.4.4", 3): _fields("31.7.0 51.7.0 71.7.0", "A"),
        ("97.6.0", 1): _fields("14.7.0", "Hz"),
        ("0.6.1", 2): (None, Field("1.6.0", "kW")),
        ("1.6.1", 2): (None, Field("2.6.0", "kW")),
        ("28", 1): (Field("0.9.1"),),
        ("29", 1): (Field("0.9.2"),),
        ("0.0.2", 1): (Field("96.1.0"),),
        ("999.0", 1): (Field("97.97.0"),),
    },
    history=re.compile(r"(\d\.[268]\.\d)\.(\d\d)"),
    dates_history="0.8.1",
    commands={
        **{
            f"{kind}.8.{tariff}": f"E{name}{tariff}"
            for kind, (_, name) in _SEAB_ENERGY.items()
            for tariff in range(5)
        },
        "107": "P",
        "109": "Q",
        "97.5.6": "U",
        "97.4.4": "I",
        "97.6.0": "F",
    },
    has_empty_password=True,
    indexes_profile=True,
    session_seconds=8,
)

_ENERGOMERA = {
    "ET0PE": _fields("1.8.0 1.8.1 1.8.2 1.8.3 1.8.4 1.8.5", "kWh"),
    "ET0PI": _fields("2.8.0 2.8.1 2.8.2 2.8.3 2.8.4 2.8.5", "kWh"),
    "VOLTA": _fields("32.7.0 52.7.0 72.7.0", "V"),
    "CURRE": _fields("31.7.0 51.7.0 71.7.0", "A"),
    "POWEP": _fields("1.7.0", "kW"),
    "POWPP": _fields("21.7.0 41.7.0 61.7.0", "kW"),
    "FREQU": _fields("14.7.0", "Hz"),
    "SNUMB": (Field("96.1.0"),),
    **{
        f"EMD0{n}": (
            Field(f"{n}.8.0", "kWh", is_dated=True),
            *_fields(" ".join(f"{n}.8.{tariff}" for tariff in range(1, 9)), "kWh"),
        )
        for n in (1, 2)
    },
}

ENERGOMERA = Dialect(
    identification=re.compile(r"EKT|EMR"),
    marker=re.compile(r"\n(?:ET0P[EI]|EMD01|VOLTA)\("),
    checksum=Checksum.SUM,
    readout_mode=None,
    key_prefix="EKT:",
    layouts={
        **{
            (name, count): layout[:count]
            for name, layout in _ENERGOMERA.items()
            for count in range(1, len(layout) + 1)
        },
        # The CE208 has one phase, and adds the neutral.
        ("VOLTA", 2): _fields("32.7.0 92.7.0", "V"),
        ("CURRE", 2): _fields("31.7.0 91.7.0", "A"),
        ("POWEP", 4): _fields("21.7.0 41.7.0 61.7.0 1.7.0", "kW"),
    },
    # EMD needs the period (the current one) and a mask with a bit for each tariff. A meter that
    # refuses all eight is asked for two.
    commands={
        **{name: f"{name}(0.0,FF)" if "EMD" in name else name for name in _ENERGOMERA},
        **{f"EMD0{n},3": f"EMD0{n}(0.0,3)" for n in (1, 2)},
    },
    instead_of={"EMD01": "ET0PE", "EMD02": "ET0PE", "EMD01,3": "EMD01", "EMD02,3": "EMD02"},
)

# An address is the OBIS groups C, D, E and F in hexadecimal.
_NEVA = {
    "600100FF": (Field("96.1.0"),),
    "0F0880FF": _fields("15.8.0 15.8.1 15.8.2 15.8.3 15.8.4", "kWh"),
    **{
        f"{group:02X}0700FF": _fields(f"{group}.7.0", unit)
        for unit, groups in (
            ("W", (16, 36, 56, 76)),
            ("V", (32, 52, 72, 12)),
            ("A", (31, 51, 71, 11)),
        )
        for group in groups
    },
    "0E0701FF": _fields("14.7.0", "Hz"),
}

NEVA = Dialect(
    identification=re.compile(r"(?:TPC|CPZ)(?P<model>NEVA\w+)(?:\.(?P<firmware>\d+))?"),
    marker=re.compile(r"\n0F0880FF\("),
    readout_mode=None,
    key_prefix="NEVA:",
    layouts={
        **{(name, len(layout)): layout for name, layout in _NEVA.items()},
        ("0F0880FF", 4): _NEVA["0F0880FF"][1:],  # The MT 124 of version 7109 sends no total.
    },
    commands={name: name for name in _NEVA},
    # A meter with three phases has no values without a phase.
    instead_of={"0C0700FF": "200700FF", "0B0700FF": "1F0700FF"},
    field_separator=",",
    refusal="01",
)

NEVA_7109 = replace(
    NEVA,
    identification=re.compile(r"(?:TPC|CPZ)(?P<model>NEVAMT124)\.(?P<firmware>7109)"),
    marker=None,
    commands={**NEVA.commands, "0F0880FF": "0F0880FF(S)"},
    has_empty_password=True,
)

LOCKED_BY_PIN = Dialect(identification=re.compile(r"EBZ|LOG"), locks_its_power=True)

EMH = Dialect(identification=re.compile(r"EMH"), present_values_table="4")

# On an electricity meter 6.8 is reactive energy, so the unit decides.
HEAT = Dialect(
    marker=re.compile(r"6\.8\((?<![\d.:]....)[\d.,]{1,32}\*(?i:[kM]Wh|[GM]J|Gcal)\)"),
    medium=Medium.HEAT,
    meanings={
        "6.8.0": Meaning(Quantity.HEAT_ENERGY, role=Role.MAIN),
        "6.26.0": Meaning(Quantity.VOLUME, role=Role.MAIN),
        "6.6.0": Meaning(Quantity.POWER, "max"),
        "6.33.0": Meaning(Quantity.FLOW_RATE, "max"),
        "6.31.0": Meaning(Quantity.OPERATING_TIME),
        "97.97.0": Meaning(Quantity.ERROR_CODE, role=Role.MAIN),
    },
)

KAMSTRUP_382 = Dialect(
    marker=re.compile(r"\n1\.20\([\d.,]{1,32}\*kWh\)"),
    layouts={
        ("1.20", 1): (Field("1.8.0"),),
        ("1.20.1", 1): (Field("1.8.1"),),
        ("1.20.2", 1): (Field("1.8.2"),),
    },
)

KAMSTRUP = Dialect(identification=re.compile(r"KAM"), checksum=Checksum.SUM)

LANDIS_GYR_ZMB = Dialect(
    identification=re.compile(r"LGZZMB1"),
    marker=re.compile(r"\n8\.0\([\d.,]{1,32}\*kWh\)"),
    layouts={(f"8.{tariff}", 1): _fields(f"1.8.{tariff}", "kWh") for tariff in range(3)},
    history=re.compile(r"(8\.[0-2])\.(\d\d?)"),
    serial_key="0",
)

# EasyMeter sends signed net power under the import codes. Declare that here, so that the quantity
# does not change at the first negative value.
EASYMETER = Dialect(
    identification=re.compile(r"ESYQ3"),
    exceptions={
        "1.7.0": Meaning(Quantity.POWER, role=Role.MAIN),
        **{f"{1 + 20 * n}.7.0": Meaning(Quantity.POWER, f"L{n}") for n in (1, 2, 3)},
    },
)

# Lithuanian meters appear to use the fuse limit codes for mean currents.
ESO = Dialect(identification=re.compile(r"ESO"), exceptions=dict.fromkeys(FUSES, UNKNOWN))

WARMTELINK = Dialect(identification=re.compile(r"WARTELINK"), has_maker_code=False)

STANDARD = Dialect()
DIALECTS = (
    POZYTON_SEAB,
    ENERGOMERA,
    NEVA_7109,
    NEVA,
    HEAT,
    KAMSTRUP_382,
    KAMSTRUP,
    LANDIS_GYR_ZMB,
    EASYMETER,
    ESO,
    WARMTELINK,
    EMH,
    LOCKED_BY_PIN,
)
SELECTIONS = tuple(dialect.selection for dialect in DIALECTS if dialect.selection)


def match_identification(dialect: Dialect, meter: Identification | None) -> re.Match[str] | None:
    """Match a dialect's pattern against an identification."""
    if not meter or not dialect.identification:
        return None
    return dialect.identification.match(meter.maker.upper() + meter.text)


def dialect_of(meter: Identification | None, readout: str = "") -> Dialect:
    """Choose the dialect from the identification, or else from the readout."""
    named, lines = _named_dialect(meter), f"\n{readout}"
    for dialect in DIALECTS:
        if dialect is named or (dialect.marker and dialect.marker.search(lines)):
            return dialect
    return STANDARD


@lru_cache(maxsize=16)
def _named_dialect(meter: Identification | None) -> Dialect | None:
    return next((each for each in DIALECTS if match_identification(each, meter)), None)


def selection_for(address: str | None) -> Selection | None:
    """Return the selection message that an address of this format needs, if any."""
    return next((each for each in SELECTIONS if each.address.fullmatch(address or "")), None)
