"""Reading the log of a real Home Assistant."""

import re

# The clone and the configuration folder may have "iec62056" in their names too, and those are in
# every traceback. So a path counts only if it leads into the integration.
_OUR_SOURCE = "custom_components/iec62056/"
_PATH = re.compile(r"\"/[^\"\n]*\"|'/[^'\n]*'|(?<![\w.])/[^\n]*/\S*")


def warnings_about_us(log):
    """Return the warnings and errors that the integration has logged or is named in."""
    return [
        record
        for record in re.split(r"\n(?=\d{4}-\d\d-\d\d )", log)
        if re.match(r"\S+ \S+ (WARNING|ERROR|CRITICAL)", record)
        and (_OUR_SOURCE in record or "iec62056" in _PATH.sub("", record))
        and "We found a custom integration" not in record
    ]
