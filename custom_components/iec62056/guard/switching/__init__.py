"""Switches loads, and keeps the record of which loads must be restored."""
