"""The interfaces that each protocol implements for the rest of the library."""
