"""Simulated meters for the demo and the tests."""
