"""Read utility meters through their local port. Nothing here imports Home Assistant."""
