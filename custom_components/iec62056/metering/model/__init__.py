"""What every layer speaks of: settings, readings and their meanings, and faults."""
