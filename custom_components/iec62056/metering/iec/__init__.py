"""IEC 62056-21 on request: modes A, B and C."""
