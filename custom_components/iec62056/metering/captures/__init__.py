"""Saved traffic: reading it, and making it fit to be shared."""
