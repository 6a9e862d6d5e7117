"""The base class of the code that reads one meter with known settings."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Collection
from datetime import tzinfo
from typing import Any

from ..links.port import Port
from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.exchange import Exchange
from ..model.history import Period
from ..model.reading import Reading


class RegistersFailedError(MeterError):
    """Single registers could not be read, but the full readout may work."""


class Reader(ABC):
    """The part of a `Meter` that depends on the protocol."""

    connection: Connection  # Includes the settings that were learnt from the meter.
    reads_registers = False
    may_have_profile = False
    password_refused = False
    # How often in a row the meter has not answered a password that it never accepted.
    unanswered_passwords = 0
    # The last read had a checksum of one byte, and no parity check that is known to work.
    is_weakly_checked = False
    # The faults that a retry usually cures.
    worth_a_retry: tuple[Fault, ...] = ()

    def __init__(self, port: Port, connection: Connection) -> None:
        """Read on this port with these settings."""
        self.connection = connection
        self._port = port

    @property
    def exchange(self) -> Exchange:
        """The bytes of the last read, for diagnostics."""
        return self._port.exchange

    @abstractmethod
    async def read(self, keys: Collection[str] | None = None) -> Reading:
        """Return a reading. With `keys`, read only those registers if the meter allows that."""

    async def read_once(self, keys: Collection[str] | None = None) -> Reading:
        """Like `read`, but raise `RegistersFailedError` instead of reading the full readout."""
        return await self.read(keys)

    async def read_profile(
        self,
        _start: int,
        _end: int,
        _zone: tzinfo,
        /,
        *,
        stays: bool = False,  # noqa: ARG002
    ) -> list[Period]:
        """Return the periods that end between two times. `stays` keeps the session open."""
        raise MeterError(Fault.NO_PROFILE)

    @property
    def counts_from_now(self) -> bool:
        """Whether the load profile has to be read from the newest period backwards."""
        return False

    async def read_billing(self) -> Reading | None:
        """Return the readout with the billing history, if that is not the usual readout."""
        return None

    def remedies(self, _fault: Fault) -> list[dict[str, Any]]:
        """List the fallback settings that may cure the last failure, the fastest first."""
        return []

    def readings(self) -> AsyncGenerator[Reading]:
        """Yield every reading of a meter that pushes."""
        raise TypeError("This meter does not push")
