"""Read utility meters through their local port. Nothing here imports Home Assistant."""

from . import moved

moved.install()
