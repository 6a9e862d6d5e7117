"""A real Home Assistant with simulated meters, for the demo and the browser tests."""
