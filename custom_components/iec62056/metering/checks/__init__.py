"""Judges whether readings can be true. Pure: readings and their times go in."""
