"""Files in `.storage/` that survive damage, and a change to an older or newer release.

- A missing or unreadable field gets its default, and costs nothing else.
- A key that this release does not know is written back as it was.
- A file that could not be loaded is not overwritten, unless its content is beyond use.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin

from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.storage import Store

from ..const import DOMAIN, LOGGER

type Json = dict[str, Any]

# What a parser raises for content of the wrong shape.
UNREADABLE = (LookupError, TypeError, ValueError, ArithmeticError, AttributeError)
_VERSION = 1


class StoredFile:
    """One file. It is saved at most once per interval, to spare an SD card."""

    def __init__(
        self,
        hass: HomeAssistant,
        name: str,
        content: Callable[[], Json],
        *,
        minor_version: int = 1,
        save_seconds: float = 0,
    ) -> None:
        """`content` returns what to save. A change waits for up to `save_seconds`."""
        self._hass, self._name, self._minor_version = hass, name, minor_version
        self._store = new_store(hass, name, minor_version)
        self._content, self._save_seconds = content, save_seconds
        self._unknown: Json = {}
        self._may_save = self._is_due = False

    async def async_load(self, parse: Callable[[Json], None]) -> bool:
        """Give the content to `parse`. Return False if there was none that could be used.

        Keys that `content` does not return afterwards are kept, unless `parse` has deleted them.
        """
        key, issue_id = self._store.key, f"file_unreadable_{self._name}"
        try:
            stored: object = await self._store.async_load()
        except UNREADABLE as error:
            LOGGER.warning("The content of %s is beyond use: %r", key, error)
            stored = None
        except (HomeAssistantError, OSError, NotImplementedError) as error:
            # The disk has failed, or a much newer release has written the file.
            LOGGER.error("%s cannot be loaded, and is left as it is: %r", key, error)
            ir.async_create_issue(
                self._hass,
                DOMAIN,
                issue_id,
                is_fixable=False,
                severity=ir.IssueSeverity.ERROR,
                translation_key="file_unreadable",
                translation_placeholders={"file": f".storage/{key}"},
            )
            parse({})
            return False
        ir.async_delete_issue(self._hass, DOMAIN, issue_id)
        # A copy, since `parse` may delete keys.
        content = deepcopy(stored) if isinstance(stored, dict) else {}
        parse(content)
        self._unknown, self._may_save = _unknown_keys(content, self._content()), True
        return isinstance(stored, dict)

    @callback
    def async_changed(self, *, urgent: bool = False) -> None:
        """Schedule a save. Unlike `Store.async_delay_save`, another call does not postpone it."""
        if self._may_save and (urgent or not self._is_due):
            self._is_due = True
            self._store.async_delay_save(self._take, 0 if urgent else self._save_seconds)

    async def async_save(self) -> None:
        """Save now. A failure is only logged."""
        if self._may_save:
            await self._store.async_save(self._take())

    async def async_remove(self) -> None:
        """Delete the file, unless it could not be loaded."""
        if self._may_save:
            self._is_due = False
            await self._store.async_remove()

    async def async_flush(self) -> None:
        """Save now, if a save is scheduled."""
        if self._is_due:
            await self.async_save()

    async def async_read_back(self) -> Json:
        """Return what is on the disk. `Store` has no other way to tell that a save has failed."""
        try:
            stored = await new_store(self._hass, self._name, self._minor_version).async_load()
        except (HomeAssistantError, OSError, NotImplementedError, *UNREADABLE):
            return {}
        return stored if isinstance(stored, dict) else {}

    def _take(self) -> Json:
        self._is_due = False
        return _with_unknown(self._content(), self._unknown)


def new_store(hass: HomeAssistant, name: str, minor_version: int = 1) -> Store[Json]:
    """Return the store of `.storage/iec62056.<name>`. A new minor version only adds keys."""
    key = f"{DOMAIN}.{name}"
    return Store(hass, _VERSION, key, private=True, atomic_writes=True, minor_version=minor_version)


def read_field[T](stored: Json, key: str, kind: Any, default: T) -> T:
    """Return a field if it has the type `kind`. Otherwise delete it, and return `default`."""
    if key in stored and not _has_type(stored[key], kind):
        del stored[key]
    return stored.get(key, default)  # type: ignore[no-any-return]


def read_section(stored: Json, key: str) -> Json:
    """Return a field that is a dictionary, or an empty dictionary."""
    return read_field(stored, key, dict, {})


def read_dataclass[T](kind: type[T], stored: Json) -> T:
    """Return a dataclass with the readable fields of `stored`, and defaults for the others."""
    result = kind()
    for each in fields(result):  # type: ignore[arg-type]
        setattr(
            result, each.name, read_field(stored, each.name, each.type, getattr(result, each.name))
        )
    return result


def read_record[T](kind: type[T], stored: Json) -> T:
    """Return a dataclass whose fields are all needed, or raise if one of them is unreadable."""
    known = {each.name: each.type for each in fields(kind)}  # type: ignore[arg-type]
    if not all(_has_type(stored[name], each) for name, each in known.items()):
        raise TypeError(stored)
    return kind(**{name: stored[name] for name in known})


def _unknown_keys(stored: Json, known: Json) -> Json:
    """Return the keys of `stored` that `known` lacks, at any depth."""
    unknown: Json = {}
    for key, value in stored.items():
        if key not in known:
            unknown[key] = _Unknown(value)
        elif isinstance(value, dict) and isinstance(known[key], dict):
            unknown |= {key: inner} if (inner := _unknown_keys(value, known[key])) else {}
    return unknown


class _Unknown(NamedTuple):
    value: object


def _with_unknown(content: Json, unknown: Json) -> Json:
    """Add the unknown keys. Forget those whose parent is gone, or that have become known."""
    merged = dict(content)
    for key, kept in list(unknown.items()):
        if isinstance(kept, _Unknown) and key not in content:
            merged[key] = kept.value
        elif isinstance(kept, dict) and isinstance(content.get(key), dict):
            merged[key] = _with_unknown(content[key], kept)
        else:
            del unknown[key]
    return merged


def _has_type(value: Any, kind: Any) -> bool:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return any(_has_type(value, each) for each in arguments)
    if origin is dict:
        return isinstance(value, dict) and all(_has_type(v, arguments[1]) for v in value.values())
    if origin is list:
        return isinstance(value, list) and all(_has_type(each, arguments[0]) for each in value)
    return kind is Any or isinstance(value, int | float if kind is float else kind)
