"""How often a poll reads the meter, for every order of results."""

from contextlib import suppress
from itertools import product

import pytest

from custom_components.iec62056.metering import Connection, Fault, MeterError, decode
from custom_components.iec62056.metering.base.reader import Reader, RegistersFailedError
from custom_components.iec62056.metering.checks.doubts import DoubtCheck
from custom_components.iec62056.metering.fallback import FallbackSettings
from custom_components.iec62056.metering.healing import Healing
from custom_components.iec62056.metering.poll import MAX_READS, Poller

USUAL = decode("/SIM5A\nC.1.0(1)\n32.7.0(230*V)\n!")
UNUSUAL = decode("/SIM5A\nC.1.0(1)\n32.7.0(130*V)\n!")
DAMAGE, SILENCE = MeterError(Fault.BAD_CHECKSUM), MeterError(Fault.SILENCE)
NO_REGISTERS = RegistersFailedError(Fault.REFUSED)


class ScriptedReader(Reader):
    is_weakly_checked = True
    worth_a_retry = (Fault.BAD_CHECKSUM,)

    def __init__(self, results):
        super().__init__(None, Connection())
        self.results, self.reads = results, 0

    async def read(self, keys=None):
        result = self.results[self.reads]
        self.reads += 1
        if isinstance(result, MeterError):
            raise result
        return result

    def remedies(self, fault):
        return [{"option": "000"}]


async def count_reads(results, interval=60, *, is_trial=False):
    (doubts := DoubtCheck()).learn(USUAL)
    poller = Poller(reader := ScriptedReader(results), interval, doubts)
    if is_trial:
        poller.fallback = FallbackSettings(reader, Healing(proven={"option": "000"}), ())
    with suppress(MeterError):
        await poller.poll(["32.7.0"])
    return reader.reads


@pytest.mark.parametrize("is_trial", [False, True])
async def test_no_poll_exceeds_the_maximum(is_trial):
    orders = product([USUAL, UNUSUAL, DAMAGE, SILENCE, NO_REGISTERS], repeat=MAX_READS + 1)
    assert max([await count_reads(each, is_trial=is_trial) for each in orders]) == MAX_READS


@pytest.mark.parametrize(
    ("results", "reads", "reads_at_a_long_interval"),
    [
        ([USUAL], 1, 1),
        ([SILENCE], 1, 1),
        ([DAMAGE, USUAL], 2, 1),
        ([DAMAGE, DAMAGE], 2, 1),
        ([UNUSUAL, UNUSUAL], 2, 1),
        ([NO_REGISTERS, USUAL], 2, 2),
    ],
)
async def test_each_reason_costs_one_more_read(results, reads, reads_at_a_long_interval):
    assert await count_reads(results) == reads
    assert await count_reads(results, interval=900) == reads_at_a_long_interval


async def test_a_failed_trial_costs_no_reading():
    assert await count_reads([DAMAGE, DAMAGE, USUAL], is_trial=True) == 3
