"""Decides which loads to pause and restore. Pure: no I/O, no clock, no Home Assistant."""
