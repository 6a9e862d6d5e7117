"""What reads one meter whose settings are known."""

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


class Reader(ABC):
    """A protocol's side of a `Meter`."""

    connection: Connection  # With what has been learnt since.
    reads_registers = False
    may_have_profile = False
    password_refused = False
    # Its last read had a checksum of one byte, and no parity that we know was checked.
    is_weakly_checked = False
    # Damage that a second try usually cures.
    worth_a_retry: tuple[Fault, ...] = ()

    def __init__(self, port: Port, connection: Connection) -> None:
        """Read on this port with these settings."""
        self.connection = connection
        self._port = port

    @property
    def exchange(self) -> Exchange:
        """What last went over the line."""
        return self._port.exchange

    @abstractmethod
    async def read(self, keys: Collection[str] | None = None) -> Reading:
        """Read once. With `keys`, a meter that can is asked for just those registers."""

    async def read_profile(
        self,
        _start: int,
        _end: int,
        _zone: tzinfo,
        /,
        *,
        stays: bool = False,  # noqa: ARG002
    ) -> list[Period]:
        """Return the periods that end between two times. With `stays`, more will be asked soon."""
        raise MeterError(Fault.NO_PROFILE)

    @property
    def counts_from_now(self) -> bool:
        """Whether its profile has to be read from the newest period backwards."""
        return False

    async def read_billing(self) -> Reading | None:
        """Return the readout with the billing history, where that is not the usual one."""
        return None

    def remedies(self, _fault: Fault) -> list[dict[str, Any]]:
        """List changes of settings that may cure the last failure, the cheapest first."""
        return []

    def readings(self) -> AsyncGenerator[Reading]:
        """Yield every reading of a meter that pushes."""
        raise TypeError("This meter does not push")
