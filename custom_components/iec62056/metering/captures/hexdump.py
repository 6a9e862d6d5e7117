"""Turns a hex dump, as people and tools write it, back into bytes."""

import re

_DUMPS = (
    re.compile(r"[0-9a-f]{4,8}: +([0-9a-f]{2,8}(?: [0-9a-f]{2,8})*)(?:  .*)?"),  # xxd
    re.compile(r"[0-9a-f]{4,8} {1,2}((?:[0-9a-f]{2}(?: {1,2}|$)){1,16})(?:[ |>].*)?"),  # hexdump -C
)
_SEPARATORS = re.compile(r"0x|\\x|[\s,;:\"']|(?<=\b[0-9a-f]{2})-(?=[0-9a-f]{2}\b)")
_HEX = re.compile(r"[0-9a-f]+")
_MANY_PAIRS = re.compile(r"(?:\b[0-9a-f]{2} ){8}")
_H_SUFFIX = re.compile(r"(?<=\b[0-9A-Fa-f]{2})[hH]\b")
_MANY_WITH_H = re.compile(r"(?:\b[0-9A-Fa-f]{2}[hH]\b[ ,]*){8}")
_DECIMAL_LIST = re.compile(r"\[\s*(\d{1,3}(?:\s*,\s*\d{1,3}){7,})\s*,?\s*\]")
_LONGEST_DUMP_LINE = 100
_LEAST_DIGITS = 16


def from_hex(text: str, *, is_log: bool = False) -> bytes | None:
    """Return a hex dump's bytes, or None for other text. Titles and log text are skipped."""
    if decimals := from_decimal_lists(text):
        return decimals
    text = _H_SUFFIX.sub("", text) if _MANY_WITH_H.search(text) else text
    lines = [(number, line.strip().lower()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    dumped = [(number, _dumped(line), line) for number, line in lines]
    if any(digits for _, digits, _ in dumped):
        # The last line of such a dump is only an offset.
        rows = [(n, digits) for n, digits, line in dumped if digits or not _HEX.fullmatch(line)]
    else:
        rows = [(number, _plain(line)) for number, line in lines]
    for number, line in lines:
        if "(" not in line and _MANY_PAIRS.search(line) and not (_plain(line) or _dumped(line)):
            raise _not_hexadecimal(number)
    if is_log:
        rows = [(number, digits) for number, digits in rows if digits]
    good = [index for index, (_, digits) in enumerate(rows) if digits]
    size = sum(len(digits or "") for _, digits in rows)
    if size < _LEAST_DIGITS or len(rows) - len(good) > max(3, len(good)):
        return None
    rows = rows[good[0] : good[-1] + 1]
    for number, digits in rows:
        if digits is None:
            raise _not_hexadecimal(number)
    if size % 2:
        raise ValueError("The hex dump has an odd number of digits. Copy it again.")
    return bytes.fromhex("".join(digits or "" for _, digits in rows))


def from_decimal_lists(text: str) -> bytes:
    """Return the bytes of all lists like [126, 160, 42] in a text."""
    numbers = [int(number) for each in _DECIMAL_LIST.findall(text) for number in each.split(",")]
    if max(numbers, default=0) > 255:
        raise ValueError("The list holds a number over 255, which is no byte. Copy it again.")
    return bytes(numbers)


def _not_hexadecimal(number: int) -> ValueError:
    return ValueError(f"Line {number} of the hex dump is not hexadecimal. Remove or mend it.")


def _dumped(line: str) -> str | None:
    if len(line) > _LONGEST_DUMP_LINE:
        return None
    match = _DUMPS[0].fullmatch(line) or _DUMPS[1].fullmatch(line)
    return match[1].replace(" ", "") if match else None


def _plain(line: str) -> str | None:
    digits = _SEPARATORS.sub("", line)
    return digits if _HEX.fullmatch(digits) else None
