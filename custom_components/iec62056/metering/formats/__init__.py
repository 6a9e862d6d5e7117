"""What more than one protocol uses. No I/O and no clock."""
