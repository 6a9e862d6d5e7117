"""What the labels of a TIC mean. Labels that are not listed here are ignored."""

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from ..model import obis
from ..model.connection import Protocol
from ..model.quantities import TEMPO_COLOURS, Quantity
from ..model.reading import Reading, Role, Value
from ..model.tariffs import tariffs_of_contract


class Change(Enum):
    """How a label's data can change from one frame to the next."""

    RARELY = auto()
    BY_A_SMALL_RISE = auto()
    BY_A_FEW_PERCENT = auto()
    FREELY = auto()


class Label(NamedTuple):
    """The form of a label's data, and its value without the number."""

    form: re.Pattern[str]
    change: Change
    value: Value | None = None
    exponent: int = 0


def _number(digits: int, key: str, unit: str, meaning: obis.Meaning | None = None) -> Label:
    known = meaning or obis.meaning(key)
    value = Value(key, "", None, unit, known.quantity, known.detail, known.role)
    form = re.compile(f"[0-9]{{{digits}}}")
    if value.is_total:
        return Label(form, Change.BY_A_SMALL_RISE, value, -3)
    return Label(form, Change.BY_A_FEW_PERCENT if unit == "V" else Change.FREELY, value)


def _text(form: str) -> Label:
    return Label(re.compile(form), Change.RARELY)


def _tariff(number: int) -> Label:
    meaning = obis.Meaning(Quantity.ENERGY_IMPORT, f"T{number}", Role.MAIN)
    return _number(9, f"1.8.{number}", "kWh", meaning)


# The indexes of each contract in historic mode, which sends no total.
CONTRACTS = {
    "BASE": ("BASE",),
    "HC.": ("HCHC", "HCHP"),
    "EJP": ("EJPHN", "EJPHPM"),
    "BBR": ("BBRHCJB", "BBRHPJB", "BBRHCJW", "BBRHPJW", "BBRHCJR", "BBRHPJR"),
}
SERIALS = ("ADCO", "ADSC")
_APPARENT = _number(5, "9.7.0", "VA", obis.Meaning(Quantity.APPARENT_POWER, role=Role.MAIN))
_PHASES = (1, 2, 3)
LABELS = {
    **dict.fromkeys(SERIALS, _text("[0-9]{12}")),
    # Historic mode.
    **{name: _tariff(n) for names in CONTRACTS.values() for n, name in enumerate(names, 1)},
    "BASE": _number(9, "1.8.0", "kWh"),
    "IINST": _number(3, "31.7.0", "A"),
    **{f"IINST{n}": _number(3, f"{11 + 20 * n}.7.0", "A") for n in _PHASES},
    "PAPP": _APPARENT,
    "ISOUSC": _number(2, "ISOUSC", "A", obis.Meaning(Quantity.CURRENT_LIMIT)),
    "OPTARIF": _text(r"BASE|HC\.\.|EJP\.|BBR."),
    "PTEC": _text(r"(?:TH|HC|HP|HN|PM)\.\.|H[CP]J[BWR]"),
    "DEMAIN": _text("----|BLEU|BLAN|ROUG"),
    # Standard mode. EASD01 to EASD04 split the same energy in another way, and are left out.
    "EAST": _number(9, "1.8.0", "kWh"),
    **{f"EASF{n:02}": _tariff(n) for n in range(1, 11)},
    "EAIT": _number(9, "2.8.0", "kWh"),
    **{f"ERQ{n}": _number(9, f"{4 + n}.8.0", "kvarh") for n in range(1, 5)},
    **{f"IRMS{n}": _number(3, f"{11 + 20 * n}.7.0", "A") for n in _PHASES},
    **{f"URMS{n}": _number(3, f"{12 + 20 * n}.7.0", "V") for n in _PHASES},
    "SINSTS": _APPARENT,
    **{f"SINSTS{n}": _number(5, f"{9 + 20 * n}.7.0", "VA") for n in _PHASES},
    "SINST1": _APPARENT,  # As pilot meters call it.
    "SINSTI": _number(
        5, "10.7.0", "VA", obis.Meaning(Quantity.APPARENT_POWER_EXPORT, role=Role.MAIN)
    ),
    "CCASN": _number(5, "1.5.0", "W", obis.Meaning(Quantity.AVERAGE_DEMAND_IMPORT)),
    "CCAIN": _number(5, "2.5.0", "W", obis.Meaning(Quantity.AVERAGE_DEMAND_EXPORT)),
    "PREF": _number(2, "PREF", "kVA", obis.UNKNOWN),
    "NGTF": _text(".{1,16}"),
    "LTARF": _text(".{1,16}"),
    "NTARF": _text("0[1-9]|10"),
    "STGE": _text("[0-9A-F]{8}"),
}

# By the first two digits of the serial number, from the Euridis list.
_MAKERS = {
    **dict.fromkeys(("02", "81", "84"), "SAG"),
    **dict.fromkeys(("03", "06", "85"), "ITR"),
    **dict.fromkeys(("04", "70", "82"), "LGZ"),
    **dict.fromkeys(("11", "34", "83"), "ELS"),
    "27": "ISK",
    "39": "ZIV",
}
_TARIFFS = tuple(f"EASF{n:02}" for n in range(1, 11))
_LINKY_TYPES = {"61", "62", "63", "64", "67", "68", "70", "71", "75", "76"}
# The names of a tariff are made the same in both modes, so that automations survive a change.
_TARIFF_NAMES = {
    "TH": "BASE",
    "HEURE CREUSE": "HC",
    "HEURE PLEINE": "HP",
    **{
        f"{hours}J{letter}": f"{hours} {colour}"
        for hours in ("HC", "HP")
        for letter, colour in (("B", "BLEU"), ("W", "BLANC"), ("R", "ROUGE"))
    },
}
_COLOUR_BY_NAME = dict(zip(("BLEU", "BLAN", "ROUG"), TEMPO_COLOURS, strict=True))
_TOMORROW_BIT = 26
_FEW_WH = 1000


def may_rise(label: str, groups: Mapping[str, str]) -> bool:
    """Return whether a frame lets a total rise: only the present tariff counts, and sums add up."""
    if label in _TARIFFS or label in _ALL_INDEXES - {"BASE"}:
        present = groups.get("NTARF") or groups.get("PTEC", "").rstrip(".")
        # If the frame names no tariff, an unused tariff is the likeliest to be damaged.
        if not (label.endswith(present) if present else int(groups[label]) > _FEW_WH):
            return False
    numbers = [int(groups[name]) for name in ("EAST", *_TARIFFS) if name in groups]
    return len(numbers) <= len(_TARIFFS) or numbers[0] == sum(numbers[1:])


def without_phantom_tariff(groups: dict[str, str]) -> dict[str, str]:
    """Leave out an idle tariff that is exactly what the tariffs have more than their total."""
    excess = sum(int(groups.get(name, 0)) for name in _TARIFFS) - int(groups.get("EAST", 0))
    idle = {name for name in _TARIFFS if not name.endswith(groups.get("NTARF", ""))}
    phantoms = {
        name for name in idle if "EAST" in groups and 0 < excess == int(groups.get(name, 0))
    }
    return {label: data for label, data in groups.items() if label not in phantoms}


def reading_of(groups: Mapping[str, str | None]) -> Reading | None:
    """Return the reading of believed groups, if they name the meter. None is data gone stale."""
    if not (serial := groups.get("ADSC") or groups.get("ADCO")):
        return None
    indexes = _indexes_of(groups)
    labels = _labels_with_values(tuple(groups), indexes)
    values = list(map(_value, labels, map(groups.get, labels)))
    if used := len(tariffs_of_contract(" ".join((groups.get("NGTF") or "").split()))):
        # A Tempo's white and red indexes are zero until such a day comes.
        own = _TARIFFS[:used]
        values = [
            replace(v, role=Role.MAIN) if v.role is Role.HIDDEN and v.address in own else v
            for v in values
        ]
    if len(indexes) > 1:
        parts = list(map(groups.get, indexes))
        # A sum that leaves an index out would be a wrong number.
        total = str(sum(map(int, parts))) if all(parts) else None  # type: ignore[arg-type]
        values.append(_value("BASE", total, "+".join(indexes)))
    return Reading(
        Protocol.TIC,
        (*values, *_states(groups)),
        manufacturer=_MAKERS.get(serial[:2]),
        model="Linky" if serial[4:6] in _LINKY_TYPES else "TIC",
        serial=serial,
        # In an overload or on a bad line, the total comes later.
        partial=not any(v.key == "1.8.0" and v.value is not None for v in reversed(values)),
    )


_VALUES = {name: label.value for name, label in LABELS.items() if label.value}
_ALL_INDEXES = frozenset(name for names in CONTRACTS.values() for name in names)


def _indexes_of(groups: Mapping[str, str | None]) -> tuple[str, ...]:
    """Return the labels of the contract's indexes. Standard mode has none."""
    if contract := groups.get("OPTARIF"):
        return CONTRACTS.get(contract) or CONTRACTS[contract[:3]]
    sent = [names for names in CONTRACTS.values() if not groups.keys().isdisjoint(names)]
    return sent[0] if len(sent) == 1 else ()


@lru_cache(maxsize=16)
def _labels_with_values(labels: tuple[str, ...], indexes: tuple[str, ...]) -> tuple[str, ...]:
    """Return one label for each key. The indexes of another contract are left out."""
    by_key = {
        _VALUES[label].key: label
        for label in labels
        if label in _VALUES and (label not in _ALL_INDEXES or label in indexes)
    }
    return tuple(label for key, label in by_key.items() if key != "1.8.0" or len(indexes) < 2)


@lru_cache(maxsize=256)
def _value(label: str, data: str | None, address: str | None = None) -> Value:
    empty, exponent = _VALUES[label], LABELS[label].exponent
    number = None if data is None else Decimal(data).scaleb(exponent)
    # All ten tariffs are sent, used or not.
    role = Role.HIDDEN if label.startswith("EASF") and not number else empty.role
    return Value(
        empty.key, address or label, number, empty.unit, empty.quantity, empty.detail, role
    )


def _states(groups: Mapping[str, str | None]) -> tuple[Value, ...]:
    return _cached_states(*map(groups.get, ("OPTARIF", "NGTF", "PTEC", "LTARF", "DEMAIN", "STGE")))


@lru_cache(maxsize=16)
def _cached_states(*texts: str | None) -> tuple[Value, ...]:
    option, contract, period, name, tomorrow, status = (" ".join((t or "").split()) for t in texts)
    states = []
    # The last character of Tempo's code is the program of the meter's relays.
    if contract := contract or ("TEMPO" if option.startswith("BBR") else option.rstrip(".")):
        states.append(Value("contract", "OPTARIF" if option else "NGTF", contract))
    if name := name or period.rstrip("."):
        shown = _TARIFF_NAMES.get(name, name)
        address = "PTEC" if period else "LTARF"
        states.append(Value("tariff", address, shown, None, Quantity.TARIFF, role=Role.MAIN))
    if "TEMPO" in contract:
        number = int(status, 16) >> _TOMORROW_BIT & 3 if status else 0
        colour = TEMPO_COLOURS[number - 1] if number else _COLOUR_BY_NAME.get(tomorrow)
        empty = Value("tempo_tomorrow", "STGE" if status else "DEMAIN", colour)
        states.append(replace(empty, quantity=Quantity.TEMPO_TOMORROW, role=Role.MAIN))
    return tuple(states)
