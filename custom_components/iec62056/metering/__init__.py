"""Read utility meters through their local port. Nothing here imports Home Assistant."""

from . import moved
from .meter import Meter
from .model.connection import Connection, Protocol
from .model.errors import Fault, MeterError
from .model.quantities import Quantity
from .model.reading import Medium, Reading, Role, Submeter, Value
from .shortcuts import connect, decode

__all__ = [
    "Connection",
    "Fault",
    "Medium",
    "Meter",
    "MeterError",
    "Protocol",
    "Quantity",
    "Reading",
    "Role",
    "Submeter",
    "Value",
    "connect",
    "decode",
]

if "." not in __name__:  # Only the wheel has promised old names. Home Assistant needs none.
    moved.install()
