"""Adds a meter to the Energy dashboard, and warns of energy that is counted twice."""
