"""The formats of M-Bus, which HAN ports use too."""
