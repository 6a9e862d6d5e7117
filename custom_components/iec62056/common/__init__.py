"""What a meter and a guard share."""
