"""The `iec62056` command."""

from .verbs import main

__all__ = ["main"]
