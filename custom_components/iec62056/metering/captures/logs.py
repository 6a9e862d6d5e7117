"""Strips log prefixes, timestamps and colour codes from the lines of a capture."""

import re

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.,]\d{1,6})?"
_MARK = re.compile(
    r"^[ \t]*(?:"
    r"\([VDIWE]\) ?"  # The AMS reader's telnet.
    rf"|(?:\[{_TIME}\])?\[[VDIWE]{{1,2}}\]\[[^\]\n]{{1,60}}\]: ?"  # ESPHome.
    rf"|{_TIME} (?:DEBUG|INFO) (?:\([^)\n]{{1,40}}\) )?\[[^\]\n]{{1,80}}\] "  # Home Assistant.
    rf"|(?:\[{_TIME}\]|{_TIME}(?= ))(?: ->| ?:)? ?"  # Tasmota, and terminals that stamp lines.
    r")",
    re.MULTILINE,
)
# Matches a line of hex with an optional label before it and ESPHome's byte count after it.
_AROUND_HEX = re.compile(
    r"^(?:<<< |[A-Za-z][\w .()-]{0,40}[:=] ?)?"
    r"(?P<hex>[0-9A-Fa-f]{2}(?:[ .:]{0,2}[0-9A-Fa-f]{2}){3,})(?: \(\d+\))?[ \t\r]*$",
    re.MULTILINE,
)


def without_log_marks(text: str) -> tuple[str, bool]:
    """Return the stripped text, and whether it was a log, which may contain unrelated lines."""
    text, count = _MARK.subn("", _COLOUR_CODE.sub("", text))
    if "(" in text and not count and not re.search(r" \(\d+\)\s*$", text):
        return text, False
    return _AROUND_HEX.sub(lambda line: line["hex"].replace(".", " "), text), bool(count)
