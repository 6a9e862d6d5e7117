"""Imports the integrations that Home Assistant loads at every start, to cache their bytecode."""

from importlib import import_module

from homeassistant import bootstrap
from homeassistant.const import BASE_PLATFORMS

if __name__ == "__main__":
    for domain in sorted({*bootstrap.DEFAULT_INTEGRATIONS, *BASE_PLATFORMS, "energy", "logbook"}):
        import_module(f"homeassistant.components.{domain}")
