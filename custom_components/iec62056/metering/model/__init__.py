"""The data types that all layers share: settings, readings, quantities and errors."""
