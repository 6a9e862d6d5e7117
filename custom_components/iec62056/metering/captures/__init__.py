"""Decodes saved captures, and redacts traffic so that it can be shared."""
