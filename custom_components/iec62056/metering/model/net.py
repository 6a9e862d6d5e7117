"""Net power and net currents: one number each, which is positive for import."""

from collections.abc import Iterable
from decimal import Decimal

from .quantities import UNIT_SIZE, Quantity
from .reading import Role, Value

# The keys of the signed power, the import and the export: of all phases together, and of each.
POWER_KEYS = {
    "": ("16.7.0", "1.7.0", "2.7.0"),
    "L1": ("36.7.0", "21.7.0", "22.7.0"),
    "L2": ("56.7.0", "41.7.0", "42.7.0"),
    "L3": ("76.7.0", "61.7.0", "62.7.0"),
}
CURRENT_KEYS = {"L1": ("31.7.0", "11.7.0"), "L2": ("51.7.0",), "L3": ("71.7.0",)}
_KEYS = frozenset(key for keys in (*POWER_KEYS.values(), *CURRENT_KEYS.values()) for key in keys)
# The phases and their sum are not measured at the same moment.
_SLACK_WATTS = 100


class NetValues:
    """Calculates from the powers and currents among some values. A result is in W or A."""

    def __init__(self, values: Iterable[Value], *, is_one_phase: bool) -> None:
        """On a meter with one phase, the direction of the whole power is that phase's."""
        self._is_one_phase = is_one_phase
        self._values = {
            value.key: value
            for value in values
            if value.key in _KEYS
            if value.quantity is not Quantity.REGISTER and value.role is not Role.HIDDEN
        }

    @property
    def has_power(self) -> bool:
        """Whether there is a signed power or an import power."""
        return not self._values.keys().isdisjoint(POWER_KEYS[""][:2])

    def has_current(self, phase: str) -> bool:
        """Return whether a phase has a current and a direction."""
        return bool(self._current(phase) and self._directed(self._power_phase(phase)))

    def power(self) -> Decimal | None:
        """Return the net power, if the values tell it."""
        if self._directed(""):
            return self._watts("")
        # Without the export, as in a short HAN list, an import of zero may hide any export.
        return _number(self._values.get(POWER_KEYS[""][1])) or None

    def current(self, phase: str) -> Decimal | None:
        """Return the net current of a phase, if the values tell it."""
        amperes, watts = _number(self._current(phase)), self._watts(self._power_phase(phase))
        if amperes is None or watts is None:
            return None
        phases = [self._watts(each) for each in CURRENT_KEYS]
        if (self._watts("") or 0) < -_SLACK_WATTS and all(w is not None and w >= 0 for w in phases):
            return None  # This meter leaves out the signs of its phases.
        return -abs(amperes) if watts < 0 else abs(amperes)

    def _current(self, phase: str) -> Value | None:
        keys = CURRENT_KEYS[phase][: 1 + self._is_one_phase]
        return next(filter(None, map(self._values.get, keys)), None)

    def _power_phase(self, phase: str) -> str:
        return "" if self._is_one_phase and not self._directed(phase) else phase

    def _directed(self, phase: str) -> tuple[Value, ...]:
        """Return the signed power, or else the import and the export, or else nothing."""
        signed, imported, exported = map(self._values.get, POWER_KEYS[phase])
        if imported and exported and imported.quantity is not Quantity.POWER:
            return imported, exported
        return next(((v,) for v in (signed, imported) if v and v.quantity is Quantity.POWER), ())

    def _watts(self, phase: str) -> Decimal | None:
        values = self._directed(phase)
        numbers = [number for value in values if (number := _number(value)) is not None]
        if not values or len(numbers) < len(values):
            return None
        return numbers[0] - sum(map(abs, numbers[1:]))


def is_one_phase(values: Iterable[Value]) -> bool:
    """Return whether a meter has no value of a second or third phase."""
    return not any(v.detail in ("L2", "L3") and v.role is not Role.HIDDEN for v in values)


def _number(value: Value | None) -> Decimal | None:
    if value is None or not isinstance(value.value, Decimal):
        return None
    return value.value.scaleb(UNIT_SIZE[value.unit or ""].adjusted())
