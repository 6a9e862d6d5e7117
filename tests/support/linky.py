"""A Linky with made-up values, in both modes."""

from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY
from custom_components.iec62056.metering.simulator import tic

from .meters import connect_pusher

SERIAL, PRM = "042261555123", "09876543210987"


def historic(wh=20_000_000, **changes):
    groups = {"ADCO": SERIAL, "OPTARIF": "HC..", "ISOUSC": "45", "HCHC": "012000000"}
    groups |= {"HCHP": f"{wh:09}", "PTEC": "HP..", "IINST": "007", "IMAX": "090", "PAPP": "01640"}
    groups |= {"HHPHC": "A", "MOTDETAT": "000000"} | changes
    return tic.frame({label: data for label, data in groups.items() if data})


def standard(wh=20_000_000, **changes):
    groups = {"ADSC": SERIAL, "VTIC": "02", "DATE": "H261214130000\t", "NGTF": "     TEMPO      "}
    groups |= {"LTARF": "    HP  BLEU    ", "EAST": f"{wh + 12_000_000:09}"}
    groups |= {f"EASF{n:02}": f"{[12_000_000, wh, *[0] * 8][n - 1]:09}" for n in range(1, 11)}
    groups |= {"EASD01": f"{wh + 12_000_000:09}", "IRMS1": "007", "URMS1": "233", "PREF": "09"}
    groups |= {"SINSTS": "01640", "CCASN": "H261214123000\t00170", "STGE": "0D3A0001", "PRM": PRM}
    return tic.frame({label: data for label, data in (groups | changes).items() if data})


def connect_linky(ports, message, baud_rate, **settings):
    """Send one frame after the other, with the parity bit that an 8N1 port shows."""
    return connect_pusher(
        ports, lambda: message().translate(EVEN_PARITY), baud_rate, 0.01, **settings
    )
