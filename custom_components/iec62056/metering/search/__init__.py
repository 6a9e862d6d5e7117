"""Detects the meters on a port and their connection settings."""
