"""Text that a meter pushes: P1, and mode D of IEC 62056-21."""
