"""Fills a sensor's statistics from the meter's memory."""
