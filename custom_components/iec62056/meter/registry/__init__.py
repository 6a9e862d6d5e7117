"""A meter's devices and entities in Home Assistant's registries."""
