"""The coordinators, which poll a meter or listen to it."""
