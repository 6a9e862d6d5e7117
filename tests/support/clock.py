"""A virtual clock: whenever the event loop would sleep, the time jumps instead."""

import asyncio
import math
import time
from contextlib import contextmanager
from datetime import timedelta
from unittest.mock import patch

from homeassistant.components.recorder import Recorder


class Clock:
    def __init__(self, loop, freezer):
        self._loop = loop
        self._freezer = freezer
        self.patience = 0  # Real seconds for which bytes on loopback may be under way.
        self._jobs = 0
        self._moment = self._seconds = None
        self._is_paused = False
        self._jumped = 0

    @contextmanager
    def installed(self):
        select, run_in_executor = self._loop._selector.select, self._loop.run_in_executor

        def jump(timeout):
            # With nothing ready, a timer is due in less time than a float can hold.
            if timeout is None or self._loop._ready or self._loop._stopping:
                return select(timeout)
            if self._jobs or self._is_paused:
                return select(None if self._jobs else 0.05)
            if not (events := select(self.patience if timeout > 0.5 else 0)):
                self._freezer.tick(timedelta(microseconds=math.ceil(timeout * 1e6) + 1))
            return events

        def counted(*args):
            future = run_in_executor(*args)
            self._jobs += 1
            future.add_done_callback(self._job_done)
            return future

        self._loop.set_debug(False)
        commit_future = Recorder.async_get_commit_future
        with (
            patch.object(self._loop._selector, "select", jump),
            patch.object(self._loop, "run_in_executor", counted),
            patch.object(self._loop, "time", self.now),
            patch.object(asyncio, "wrap_future", self.waiting_for(asyncio.wrap_future)),
            patch.object(Recorder, "async_get_commit_future", self.waiting_for(commit_future)),
        ):
            yield self

    def waiting_for(self, start):
        """Wrap a call whose result comes from a thread that the loop does not know of."""

        def wrapped(*args):
            if future := start(*args):
                self._jobs += 1
                future.add_done_callback(self._job_done)
            return future

        return wrapped

    @contextmanager
    def paused(self):
        """Stand still while a thread that the loop does not know of is at work."""
        self._is_paused = True
        try:
            yield
        finally:
            self._is_paused = False

    def jump(self, seconds):
        """Move the wall clock alone, either way."""
        self._jumped += seconds
        self._freezer.tick(timedelta(seconds=seconds))

    def true_time(self):
        """Return what a wall clock would show that has never jumped."""
        return time.time() - self._jumped

    def now(self):
        # The loop asks for the time at every step.
        if self._moment is not self._freezer.time_to_freeze:
            self._moment, self._seconds = self._freezer.time_to_freeze, time.monotonic()
        return self._seconds - self._jumped

    def _job_done(self, _):
        self._jobs -= 1
