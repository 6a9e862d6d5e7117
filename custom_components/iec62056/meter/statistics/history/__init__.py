"""Fills statistics from the meter's load profile and billing values."""
