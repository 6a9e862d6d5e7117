"""The only code that touches a port or a socket."""
