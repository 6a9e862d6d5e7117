"""Net power and net currents: one number each, which is positive for import."""

from collections.abc import Iterable
from decimal import Decimal
from itertools import product

from .quantities import UNIT_SIZE, Quantity
from .reading import Role, Value

# The keys of the signed power, the import and the export: of all phases together, and of each.
POWER_KEYS = {
    "": ("16.7.0", "1.7.0", "2.7.0"),
    "L1": ("36.7.0", "21.7.0", "22.7.0"),
    "L2": ("56.7.0", "41.7.0", "42.7.0"),
    "L3": ("76.7.0", "61.7.0", "62.7.0"),
}
CURRENT_KEYS = {"L1": "31.7.0", "L2": "51.7.0", "L3": "71.7.0"}
_KEYS = frozenset(CURRENT_KEYS.values()).union(*POWER_KEYS.values())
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
        return CURRENT_KEYS[phase] in self._values and bool(
            self._directed(self._power_phase(phase))
        )

    def power(self) -> Decimal | None:
        """Return the net power, if the values tell it."""
        if self._directed(""):
            return self._watts("")
        # Without the export, as in a short HAN list, an import of zero may hide any export.
        return _number(self._values.get(POWER_KEYS[""][1])) or None

    def current(self, phase: str) -> Decimal | None:
        """Return the net current of a phase, if the values tell it."""
        amperes = _number(self._values.get(CURRENT_KEYS[phase]))
        watts = self._watts(self._power_phase(phase))
        if amperes is None or watts is None or self._lacks_signs():
            return None
        return -abs(amperes) if watts < 0 else abs(amperes)

    def _lacks_signs(self) -> bool:
        """Return whether no phase is negative, although the whole power shows that one exports."""
        phases = [watts for each in CURRENT_KEYS if (watts := self._watts(each)) is not None]
        if (whole := self._watts("")) is None or not phases or min(phases) < 0:
            return False
        slack = _SLACK_WATTS + sum(phases) / 20
        sums = (sum(signed) for signed in product(*((watts, -watts) for watts in phases)))
        is_explained = whole < 0 or any(abs(each - whole) <= slack for each in sums)
        return is_explained and sum(phases) - whole > slack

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
