"""A meter with known true values, on a line that goes bad."""

import random
from collections import Counter
from datetime import datetime

from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY
from custom_components.iec62056.metering.simulator import tic
from custom_components.iec62056.metering.simulator.mbus import MbusMeter, header
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram

from .meters import aidon_list, connect, connect_bus, connect_pusher, iec_meter, sml_telegram
from .strategies import flip

PERIOD = 10
ROUND = 40 * PERIOD
NOT_ON_THE_HOUR = datetime(2026, 12, 14, 12, 30)
# Each kind's port and link. No network link checks parity.
KINDS = {
    "optical": ("/dev/optical", {}),
    "bridge": ("socket://127.0.0.1:1", {"bridge_rate": 9600, "packs": 114, "jitter": 0.05}),
    "server": ("rfc2217://127.0.0.1:2", {"jitter": 0.05}),
    "registers": ("/dev/registers", {}),
    "mbus": ("socket://127.0.0.1:3", {"bridge_rate": 2400, "packs": 400, "jitter": 0.05}),
    "p1": ("/dev/p1", {}),
    "mode_d": ("/dev/mode_d", {}),
    "sml": ("/dev/sml", {}),
    "han": ("esphome://127.0.0.1", {"packs": 114, "jitter": 0.05}),
    "tic": ("/dev/tic", {}),
}


class Subject:
    def __init__(self, name, ports, clock, first_error, seed=0):
        self.name, self.clock, self.chance = name, clock, random.Random(f"{name}{seed or ''}")
        self.device, link = KINDS[name]
        self.born = clock.now()
        self.is_rough = False
        self.first_error = first_error  # In Wh, until it is set to 0.
        self.last_glitch = self.last_poll = 0
        self.polls = 0
        self.told = {}  # The true totals of late, and their times.
        self.mishaps = Counter()
        self.wire = self._connect(ports, link)
        self.wire.damage, self.wire.burst_seconds = self._damage, 0.1 if link.get("packs") else 1

    def true_watt_hours(self):
        return 5_000_000 + int(self.clock.now() - self.born)

    def watt_hours(self):
        now, true = self.clock.now(), self.true_watt_hours()
        if now - self.last_poll > PERIOD / 2:
            self.polls, self.last_poll = self.polls + 1, now
        self.told[true] = now
        while now - self.told[oldest := next(iter(self.told))] > 2 * ROUND:
            del self.told[oldest]
        if self.is_rough and self.chance.random() < 0.01 and now - self.last_glitch > ROUND:
            self.last_glitch = now
            self.mishaps["wrong totals with a good checksum"] += 1
            return self.chance.choice([0, true * 10, true - 100_000])
        return true + self.first_error

    @staticmethod
    def volts(watt_hours):
        """It moves with the total, so that a published pair can be checked."""
        return (2290 + watt_hours * 7 % 31) / 10

    def lines(self):
        filler = [f"1.8.0*{n:02}(0.000*kWh)" for n in range(1, 60 * (self.name == "registers"))]
        return [
            f"C.1.0(1234{self.name})",
            f"1.8.0({self.watt_hours() / 1000:010.3f}*kWh)",
            f"32.7.0({self.volts(self.true_watt_hours()):.1f}*V)",
            *filler,
        ]

    def _connect(self, ports, link):
        where = {"device": self.device, "link": link}
        if self.name == "mbus":
            head = header("12345678", "SIM", 2) + b"\x04\x03"
            meter = MbusMeter(1, lambda: [head + self.watt_hours().to_bytes(4, "little")])
            return connect_bus(ports, meter, **where)
        if self.name == "tic":
            return connect_pusher(ports, self._tic_frame, 9600, 1.5, **where)
        messages = {
            "p1": lambda: p1_telegram("/SIM5SOAK", self.lines()),
            "mode_d": lambda: p1_telegram("/SIM5SOAK", self.lines(), has_crc=False).translate(
                EVEN_PARITY
            ),
            "sml": lambda: sml_telegram(10 * self.watt_hours()),
            "han": lambda: han_frame(aidon_list(wh=self.watt_hours(), clock=NOT_ON_THE_HOUR)),
        }
        if self.name in messages:
            return connect_pusher(ports, messages[self.name], 9600, PERIOD, **where)
        identification = {"optical": "/SIm5SOAK", "registers": "/SIm3SOAK"}.get(
            self.name, "/SIM5SOAK"
        )
        meter = iec_meter(identification=identification, read_command="R1")
        meter.lines = self.lines
        return connect(ports, meter, echo=True, baud_rate=link.get("bridge_rate", 300), **where)

    def _tic_frame(self):
        volts = self.volts(self.true_watt_hours())
        groups = {
            "ADSC": "042261555123",
            "EAST": f"{self.watt_hours():09}",
            "URMS1": f"{volts:.0f}",
        }
        return tic.frame(groups)

    def _damaged_group(self, group):
        """The port shows no parity bit, so only the group's six bits check it."""
        if self.chance.random() < 0.05:
            self.mishaps["damaged TIC groups"] += 1
            for index in self.chance.choices(range(len(group)), k=self.chance.randint(1, 3)):
                group = flip(group, index, self.chance.randrange(7))
        return group

    def _damage(self, data):
        if self.name == "tic" and self.is_rough:
            return b"".join(map(self._damaged_group, data.splitlines(keepends=True)))
        if not self.is_rough or (luck := self.chance.random()) > 0.06:
            return data
        if luck < 0.01:
            self.mishaps["stalls"] += 1
            return b""
        if luck < 0.02:
            self.mishaps["cut frames"] += 1
            return data[: self.chance.randrange(len(data))]
        self.mishaps["frames with flipped bits"] += 1
        checks_parity = self.wire.settings.get("parity") == "E" and "://" not in self.device
        for index in self.chance.sample(
            range(len(data)), min(self.chance.randint(1, 3), len(data))
        ):
            if checks_parity:
                data = data[:index] + b"\0" + data[index + 1 :]
            else:
                data = flip(data, index, self.chance.randrange(7))
        return data
