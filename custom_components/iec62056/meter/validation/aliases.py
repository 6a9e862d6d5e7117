"""Gives each value of a reading the identity that its entity already has."""

from collections.abc import Mapping
from dataclasses import replace

from ...metering import Quantity, Reading, Role, Value
from ..data import Aliases, Redefinition


def match_new_meter(reading: Reading, known: Mapping[str, Value], aliases: Aliases) -> Aliases:
    """Pair a new meter's values with the old meter's, by what they measure.

    The keys may differ, because each protocol has its own keys for heat, water and gas.
    """
    sent = {value.identity for value in reading.values}
    unpaired: dict[tuple[Quantity, str], str] = {
        (old.quantity, old.detail): name
        for name, old in known.items()
        if old.quantity is not Quantity.REGISTER and not old.submeter and name not in sent
    }
    identities = dict(aliases.identities)
    for new in reading.values:
        is_unknown = new.identity not in known and new.role is not Role.HIDDEN and not new.submeter
        if is_unknown and (name := unpaired.pop((new.quantity, new.detail), None)):
            identities[new.identity] = name
    return aliases._replace(identities=identities, is_new_meter=False)


def with_aliases(reading: Reading, aliases: Aliases) -> Reading:
    """Return the reading with the identities and serial numbers that the registries have."""
    if not (aliases.identities or aliases.serials):
        return reading
    return replace(reading, values=tuple(_with_alias(value, aliases) for value in reading.values))


def redefinitions(reading: Reading, known: Mapping[str, Value]) -> list[Redefinition]:
    """Return the values that need another kind of entity than they have."""
    return [
        Redefinition(old, new)
        for new in reading.values
        if (old := known.get(new.identity)) and old.quantity is not new.quantity
        if _has_got_meaning(old, new) or _has_become_net_power(old, new)
    ]


def _with_alias(value: Value, aliases: Aliases) -> Value:
    if value.submeter and (serial := aliases.serials.get(value.submeter.serial)):
        value = replace(value, submeter=replace(value.submeter, serial=serial))
    alias = aliases.identities.get(value.identity)
    if alias is None and value.identity in aliases.identities.values():
        alias = f"{value.identity}_new"  # Another register's entity has this identity.
    return replace(value, alias=alias) if alias else value


def _has_got_meaning(old: Value, new: Value) -> bool:
    # A raw register gets a meaning when the user sets a scale, or when its value passes the range
    # check again.
    return (
        old.quantity is Quantity.REGISTER and old.address == new.address and new.role is Role.MAIN
    )


def _has_become_net_power(old: Value, new: Value) -> bool:
    # The library reports an import power that is negative as net power.
    return old.quantity is Quantity.POWER_IMPORT and new.quantity is Quantity.POWER
