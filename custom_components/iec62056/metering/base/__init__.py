"""What a protocol gives to the rest of the library."""
