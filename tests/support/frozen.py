"""Makes freezegun cheap: it took a fifth of the time of the tests on the virtual clock."""

from asyncio import _get_running_loop
from datetime import UTC

from freezegun import api
from pytest_homeassistant_custom_component import patch_time


def _once_for_each_moment(read):
    """Reuse a clock's answer until the frozen time moves."""
    last = None, None

    def cached():
        nonlocal last
        # Outside the event loop, freezegun gives pytest and the threads the real time.
        if not (api.freeze_factories and _get_running_loop()):
            return read()
        moment, known = api.freeze_factories[-1](), last
        if known[0] is not moment:
            last = known = moment, read()
        return known[1]

    return cached


def speed_up():
    seconds = _once_for_each_moment(api._get_fake_monotonic)

    def replacement(fake):
        def clock():
            return seconds() if api.freeze_factories and _get_running_loop() else fake()

        clock.__name__ = fake.__name__
        return clock

    for name in ("fake_time", "fake_monotonic", "fake_perf_counter"):
        setattr(api, name, replacement(getattr(api, name)))

    now = patch_time.HAFakeDatetime.now
    utc_now = _once_for_each_moment(lambda: now(UTC))
    patch_time.HAFakeDatetime.now = staticmethod(
        lambda tz=None: utc_now() if tz is UTC else now(tz)
    )
    # Before each test, freezegun asks this of every module to see whether the module has grown.
    patch_time.ha_get_module_attributes_hash = lambda module: (
        id(module),
        len(getattr(module, "__dict__", ())),
    )
