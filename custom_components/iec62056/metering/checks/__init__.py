"""Judges readings and failures. Pure: they and their times go in."""
