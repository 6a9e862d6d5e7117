"""The entities of a meter. They read only `coordinator.data`."""
