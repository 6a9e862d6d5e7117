"""Polled IEC 62056-21: modes A, B and C."""
