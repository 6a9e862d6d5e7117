"""What a tariff's number means, where the meter or its country's standard says so."""

from .quantities import TEMPO_COLOURS, Quantity
from .reading import Reading, Value

_OFF_PEAK_FIRST = ("off_peak", "peak")
_TEMPO = tuple(f"{colour}_{hours}" for colour in TEMPO_COLOURS for hours in _OFF_PEAK_FIRST)
_EJP = ("normal_days", "peak_days")
# A Linky's contracts, as its historic mode and its standard mode call them.
_CONTRACTS = {
    **dict.fromkeys(("HC", "H PLEINE/CREUSE", "H PLEINE-CREUSE"), _OFF_PEAK_FIRST),
    **dict.fromkeys(("BBR", "TEMPO"), _TEMPO),
    "EJP": _EJP,
}


def tariffs_of_contract(contract: str) -> tuple[str, ...]:
    """Return the meanings of a Linky's tariffs, from the first on."""
    return _CONTRACTS.get("BBR" if contract.startswith("BBR") else contract.rstrip("."), ())


def tariff_number(value: Value) -> int | None:
    """Return the number of the tariff that a total counts, if it counts one."""
    is_tariff = value.is_total and value.detail[:1] == "T" and value.detail[1:].isdigit()
    return int(value.detail[1:]) if is_tariff else None


def tariff_meanings(reading: Reading) -> dict[int, str]:
    """Return the meaning of each tariff that has one, by the tariff's number."""
    values = {value.key: value for value in reading.values if not value.submeter}
    codes = {value.address.rpartition(":")[2] for value in values.values()}
    is_p1_pair = {"1.8.1", "1.8.2", "96.14.0"} <= codes and codes.isdisjoint({"1.8.0", "1.8.3"})
    meanings: tuple[str, ...] = ()
    if contract := values.get("contract"):
        meanings = tariffs_of_contract(str(contract.value))
    elif is_p1_pair and "96.1.4" in codes:  # Belgium's eMUCS has its own code for the version.
        meanings = _OFF_PEAK_FIRST[::-1]
    elif is_p1_pair and "96.1.1" in codes and not codes.isdisjoint({"0.2.8", "96.13.1"}):
        meanings = _OFF_PEAK_FIRST  # The Netherlands' DSMR.
    return dict(enumerate(meanings, 1))


def is_producers_meter(reading: Reading) -> bool:
    """Return whether the meter stands before a generator, so that its export is the yield."""
    return any(
        value.key == "contract"
        and value.quantity is Quantity.REGISTER
        and value.value == "PRODUCTEUR"
        for value in reading.values
    )
