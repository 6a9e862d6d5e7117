"""Checks on readings and failures. No I/O and no clock: callers pass in the data and the times."""
