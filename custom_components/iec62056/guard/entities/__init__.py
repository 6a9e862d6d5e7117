"""The entities of a peak guard and of its loads."""
