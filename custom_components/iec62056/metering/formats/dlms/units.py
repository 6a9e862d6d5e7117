"""The unit codes of DLMS, which SML uses too."""

# Unit code -> this library's unit, and the power of ten that converts to it.
UNITS: dict[int | None, tuple[str | None, int]] = {
    8: ("°", 0),
    13: ("m³", 0),
    14: ("m³", 0),
    27: ("W", 0),
    28: ("VA", 0),
    29: ("var", 0),
    30: ("kWh", -3),
    32: ("kvarh", -3),
    33: ("A", 0),
    35: ("V", 0),
    44: ("Hz", 0),
    255: (None, 0),
}
LARGEST_SCALER = 12
