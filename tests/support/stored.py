"""What released versions have stored."""

import asyncio
import json
import time

from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN

from .meters import FIXTURES

VERSION_1 = json.loads((FIXTURES / "stored_v1.json").read_text())


def stored_by(release, name):
    return json.loads((FIXTURES / f"stored_{release}/{name}.json").read_text())


async def open_stored(hass, hass_storage, name, release="0_2"):
    stored = stored_by(release, name)
    await asyncio.sleep(stored["at"] + 60 - time.time())
    hass_storage.update({key: file | {"key": key} for key, file in stored["stores"].items()})
    (entry := MockConfigEntry(domain=DOMAIN, **stored["entry"])).add_to_hass(hass)
    assert await hass.config_entries.async_setup(entry.entry_id)
    return entry


def drop_pending_save(file):
    """Have a `StoredFile` write nothing more, as after a kill."""
    file._may_save = False
    file._store._data = None
    file._store._async_cleanup_delay_listener()
    file._store._async_cleanup_final_write_listener()


def damaged_copies(data, path=()):
    """Yield a place and a copy of a file's data, with that place missing, wrong or extended."""
    yield path, 7 if isinstance(data, str) else "damaged"
    if isinstance(data, dict):
        yield path, data | {"from_a_later_release": 1}
        for key, value in data.items():
            yield (*path, key), {k: v for k, v in data.items() if k != key}
            yield from (
                (at, data | {key: each}) for at, each in damaged_copies(value, (*path, key))
            )
    elif isinstance(data, list) and data:
        yield path, data[:-1]
        yield from ((at, [*data[:-1], each]) for at, each in damaged_copies(data[-1], (*path, -1)))
