"""Turns a reading into what may be published. Pure: no I/O, no clock, no Home Assistant."""
