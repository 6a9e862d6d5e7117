"""IEC 62056-21: modes A, B and C on request, and mode D and P1 pushed."""
