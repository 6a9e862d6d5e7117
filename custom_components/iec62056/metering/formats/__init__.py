"""Data formats that several protocols share. No I/O and no clock."""
