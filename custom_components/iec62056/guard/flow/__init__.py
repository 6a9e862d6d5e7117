"""The forms and steps that add and change a peak guard and its loads."""
