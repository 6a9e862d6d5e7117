"""Tables of how each manufacturer uses the record fields that the standard leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .data import FLOAT
from .records import Record
from .vif import Information, information

_EXTENSION_FD = b"\xfd"


@dataclass(frozen=True, slots=True)
class Marks:
    """The attributes of an electricity record that its VIF (value information field) lacks."""

    kind: str = "active"  # Or reactive, or apparent.
    direction: int | None = None  # 1 is import, 2 export.
    phase: int = 0
    tariff: int = 0
    detail: str = ""  # Labels a phase-to-phase or an average value.
    is_partial: bool = False
    is_void: bool = False


_Table = Mapping[int, Mapping[str, Any]]
_IMPORT, _EXPORT = {"direction": 1}, {"direction": 2}
_REACTIVE, _APPARENT, _PARTIAL = {"kind": "reactive"}, {"kind": "apparent"}, {"is_partial": True}
_PHASES = {n: {"phase": n} for n in (1, 2, 3)}
_PAIRS = ("L1-L2", "L2-L3", "L3-L1")
_BETWEEN = {code: {"detail": pair} for code, pair in enumerate(_PAIRS, 5)}
_TARIFFS = {n: {"tariff": n} for n in range(1, 10)}
_DIRECTIONS: dict[tuple[str, ...], Mapping[str, Any]] = {
    ("forward",): _IMPORT,
    ("backward",): _EXPORT,
}


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    """How one family of electricity meters encodes phase, direction, tariff and kind of power.

    Each table maps the values of one record field to `Marks` attributes. A record with a value that
    is not in the table keeps its generic meaning.
    """

    phase_in_vife: bool = False
    reactive_subunit: int | None = None
    partial_storage: int | None = None
    # Keyed by the first byte after the VIFE FF, without its extension bit.
    maker_codes: _Table = field(default_factory=dict)
    subunits: _Table = field(default_factory=dict)
    storages: _Table = field(default_factory=dict)
    tariffs: _Table = field(default_factory=lambda: _TARIFFS)
    power_tariffs: _Table = field(default_factory=dict)
    # Keyed by the byte after a VIF of FF; an ordinary VIF follows that byte.
    quantities: _Table = field(default_factory=dict)
    ends_with_status: bool = False
    counts_floats_in_kwh: bool = False
    # Whether powers are import unless marked as export, and never negative.
    has_directed_power: bool = False
    proves_electricity: bool = False
    # For a meter whose subunits mean something else on its present values than on its energies.
    present_subunits: _Table = field(default_factory=dict)

    def read(self, record: Record, known: Information) -> tuple[Information, Marks | None]:
        """Return what a record measures, and its marks if all of its fields are understood."""
        parts: list[Mapping[str, Any] | None] = [_IMPORT if self.has_directed_power else {}]
        if known.name == "maker" and self.quantities:
            known, part = self._unwrapped(record, known)
            parts.append(part)
        elif known.maker_bytes is not None:
            parts.append(self._maker_marks(known.maker_bytes))
        kind, _, name = known.name.partition("_")
        if kind in ("reactive", "apparent") and (self.has_directed_power or self.present_subunits):
            known = replace(known, name=name)
            parts.append({"kind": kind})
        is_energy = known.name == "energy"
        if is_energy and self.counts_floats_in_kwh and record.coding == FLOAT:
            known = replace(known, factor=known.factor.scaleb(3))
        subunits = self.subunits or ({} if is_energy else {self.reactive_subunit or 0: _REACTIVE})
        if self.present_subunits and not is_energy:
            subunits = self.present_subunits
            if known.name == "dimensionless":
                known = replace(known, name="power_factor")
        places = (
            (record.subunit, subunits),
            (record.storage, self.storages or {self.partial_storage or 0: _PARTIAL}),
            (record.tariff, self.tariffs if is_energy else self.power_tariffs),
        )
        parts += [table.get(number) for number, table in places if number]
        if known.modifiers:
            may_be_directed = (
                known.name in ("energy", "power") or self.has_directed_power or self.quantities
            )
            parts.append(_DIRECTIONS.get(known.modifiers) if may_be_directed else None)
        if None in parts:
            return known, None
        return known, Marks(**{name: mark for part in parts if part for name, mark in part.items()})

    def kind_of(self, record: Record) -> str:
        """Return "active", "reactive" or "apparent", according to the record's subunit."""
        return str(self.subunits.get(record.subunit, {}).get("kind", "active"))

    def _maker_marks(self, codes: bytes) -> Mapping[str, Any] | None:
        if len(codes) != 1 + self.ends_with_status:
            return None
        table = {0: {}, **_PHASES} if self.phase_in_vife else self.maker_codes
        marks = table.get(codes[0] & 0x7F)
        is_void = self.ends_with_status and codes[1] != 0
        return None if marks is None else {**marks, "is_void": is_void}

    def _unwrapped(
        self, record: Record, known: Information
    ) -> tuple[Information, Mapping[str, Any] | None]:
        codes = known.maker_bytes or b""
        if len(codes) < 2 or (marks := self.quantities.get(codes[0])) is None:
            return known, None
        # Volts and amperes are in extension table FD, but the meter omits the FD prefix.
        vib = codes[1:] if codes[0] < 0x87 else _EXTENSION_FD + codes[1:]
        return information(replace(record, vib=vib)), marks


_PLAIN = Layout()
_SAIA = Layout(phase_in_vife=True, reactive_subunit=1, partial_storage=2)
_SCHNEIDER = Layout(
    maker_codes={
        **_PHASES,
        **_BETWEEN,
        0: {"detail": "⌀"},
        4: {"detail": "⌀"},
        8: {"detail": "L-L ⌀"},
        0x09: _EXPORT,
        0x0D: _PARTIAL,
    },
    subunits={1: _REACTIVE, 2: _APPARENT},
    counts_floats_in_kwh=True,
)
_IME_PHASES = {7 + phase: marks for phase, marks in _PHASES.items()}
# By maker, and by version where that matters.
_LAYOUTS: dict[tuple[str | None, int | None], Layout] = {
    ("SBC", None): _SAIA,
    ("FIN", None): _SAIA,
    ("EMU", None): Layout(phase_in_vife=True),
    ("ABB", 0x20): Layout(
        maker_codes={**_PHASES, **_BETWEEN},
        subunits={1: _EXPORT, 2: _REACTIVE, 3: _REACTIVE | _EXPORT, 4: _APPARENT},
        ends_with_status=True,
    ),
    **{("SEC", version): _SCHNEIDER for version in (0x13, 0x15, 0x18)},
    ("IME", 0x1D): Layout(
        maker_codes=_PHASES,
        subunits={1: {}, 2: _REACTIVE},
        tariffs={1: {}, 2: _PARTIAL},
        power_tariffs={1: _IMPORT, 2: _EXPORT},
    ),
    ("IME", 0x66): Layout(
        quantities={
            **{code: {} for code in (0x80, 0x84, 0x87, 0x89)},
            0x81: _REACTIVE,
            0x85: _REACTIVE,
            0x86: _APPARENT,
            0x88: {"detail": "L-L"},
        },
        tariffs={1: {"tariff": 1}, 2: {"tariff": 2}, 5: {}, 6: _PARTIAL, **_IME_PHASES},
        power_tariffs={7: {}, **_IME_PHASES},
    ),
    ("GAV", 0xC7): Layout(present_subunits={**_PHASES, 4: {"detail": "L-L"}}),
    ("NZR", 0x00): Layout(storages={2 * phase: marks for phase, marks in _PHASES.items()}),
    # The header of Upper Austria's AMIS meter.
    ("SAM", 0x01): Layout(has_directed_power=True, proves_electricity=True),
}
# These records identify rebranded Saia-Burgess meters, one of which has no manufacturer code.
_SAIA_RECORDS = set(map(bytes.fromhex, ("8C1004", "8C1104", "02FDC9FF01", "8240ACFF01")))
_RELABELLED = replace(_SAIA, proves_electricity=True)

# For combined heat and cooling meters: the (tariff, subunit) that holds the cooling energy.
COOLING_PLACES = {"DME": (1, 0), "ZRI": (1, 0), "BMT": (1, 0), "EFE": (1, 0), "APA": (0, 1)}


def layout_of(maker: str | None, version: int | None, records: list[Record]) -> Layout:
    """Choose the layout of an electricity meter."""
    if {record.dib + record.vib for record in records} >= _SAIA_RECORDS:
        return _RELABELLED
    return _LAYOUTS.get((maker, version)) or _LAYOUTS.get((maker, None), _PLAIN)
