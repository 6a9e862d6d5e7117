"""The parts of a meter's config flow and options flow."""
