"""The text format of IEC 62056-21, which P1 and mode D also use."""
