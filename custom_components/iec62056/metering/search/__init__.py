"""Finds the meters on a port, and the settings that reach them."""
