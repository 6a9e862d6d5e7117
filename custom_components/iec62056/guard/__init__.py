"""The peak guard. `policy`, `effects` and `tariff` are pure; the rest is Home Assistant's side."""
