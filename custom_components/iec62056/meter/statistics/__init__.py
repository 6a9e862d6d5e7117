"""Long-term statistics: the only code that knows the recorder. The sensors work without it."""
