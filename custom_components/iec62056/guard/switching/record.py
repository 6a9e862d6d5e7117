"""The record of one load that a guard has paused or throttled.

A record is in one of these states:

| State        | Meaning                                         | Next states                  |
|--------------|-------------------------------------------------|------------------------------|
| PAUSE_SENT   | A pause was sent, and the load has not shown it | CONFIRMED, ASSUMED,          |
|              |                                                 | RESTORE_SENT, SUSPENDED      |
| CONFIRMED    | The load shows `confirmed`                      | PAUSE_SENT, SUSPENDED,       |
|              |                                                 | RELEASED                     |
| ASSUMED      | The load cannot show a pause, so it is assumed  | CONFIRMED, RELEASED          |
| RESTORE_SENT | The pause never showed, and a restore was sent  | CONFIRMED, PAUSE_SENT,       |
|              |                                                 | RELEASED                     |
| SUSPENDED    | A person's preset hides our lower setpoint      | CONFIRMED, when the preset   |
|              |                                                 | ends                         |
| RELEASED     | Restored, or changed by a person                | CONFIRMED, if the load falls |
|              |                                                 | back to our pause            |

The first four states are active. From any of them, a change by a person releases or deletes the
record.

Invariants:

- A record is on the disk before a pause is sent.
- While a load may have a setting from us, its record is active or suspended. A record ends early
  only if the user says so, or if its entity id may now be another device's.
- `original` never changes, and a restore sets exactly that.
- `unconfirmed` is set in PAUSE_SENT and RESTORE_SENT, and in no other state.
"""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any, Self

from ...common.clock import now, to_monotonic, to_wall
from ...common.storage import read_field
from ..policy.model import LOW
from .controls import Control, Setting

ATTR_PRESET, NO_PRESET = "preset_mode", "none"
# For each field that is stored as it is: its key in the file, and its type.
_KEYS: dict[str, tuple[str, Any]] = {
    "entry_id": ("entry_id", str),
    "registry_id": ("registry_id", str | None),
    "original": ("original", str | float),
    "confirmed": ("held", str | float),
    "wanted": ("wanted", str | float),
    "unconfirmed": ("unseen", str | float | None),
    "level": ("level", float),
    "priority": ("priority", int),
    "target": ("target", float | None),
    "asked_target": ("asked_target", float | None),
    "preset": ("preset", str | None),
    "paused_preset": ("held_preset", str | None),
    "ends_preset": ("is_preset_ended", bool),
}


class PauseState(StrEnum):
    """See the table above."""

    PAUSE_SENT = auto()
    CONFIRMED = auto()
    ASSUMED = auto()
    RESTORE_SENT = auto()
    SUSPENDED = auto()
    RELEASED = auto()


@dataclass(kw_only=True)
class PausedLoad:
    """A load that must be restored."""

    entry_id: str  # Of the guard that paused the load.
    registry_id: str | None = None  # Tells the load from a later entity with its entity id.
    control: Control
    state: PauseState = PauseState.CONFIRMED
    original: Setting
    confirmed: Setting  # The last setting that the load has shown, or is assumed to have.
    wanted: Setting  # The setting of the last command.
    unconfirmed: Setting | None = None  # A pause that was sent and has not shown.
    level: float  # The share of its power that the load had with `original`.
    priority: int  # When the load was paused.
    since: float  # On the monotonic clock.
    # For thermostats. Many hide their setpoint while they are off.
    target: float | None = None  # Before the pause, in degrees Celsius.
    asked_target: float | None = None  # Set by a person during the pause, in the entity's unit.
    preset: str | None = None  # Before the pause.
    paused_preset: str | None = None  # What the thermostat calls our lower setpoint.
    ends_preset: bool = False  # A person has ended `preset`, so the restore must end it again.

    @property
    def is_paused(self) -> bool:
        """Whether the load has followed a pause, and has not followed a restore."""
        return self.confirmed != self.original

    @property
    def needs_restore(self) -> bool:
        """Whether the load may have a setting from us, whatever it shows."""
        return self.is_paused or self.state is PauseState.PAUSE_SENT

    @property
    def is_restoring(self) -> bool:
        """Whether the last command was a restore."""
        return self.wanted == self.original

    @property
    def has_followed(self) -> bool:
        """Whether the load has followed the last command."""
        return self.confirmed == self.wanted and self.state is not PauseState.PAUSE_SENT

    def is_own_preset(self, preset: object) -> bool:
        """Return whether a preset is no new choice by a person."""
        return preset in (None, NO_PRESET, self.preset)

    def command(self, setting: Setting) -> None:
        """Note a command that is about to be sent."""
        self.wanted = setting
        if not self.is_restoring:
            self.state, self.unconfirmed = PauseState.PAUSE_SENT, setting

    def command_sent(self) -> None:
        """Note that the action for the command has returned without an error."""
        if self.is_restoring and self.state is PauseState.PAUSE_SENT:
            self.state = PauseState.RESTORE_SENT
        elif self.is_restoring and self.state is PauseState.ASSUMED:
            self.confirmed = self.original

    def confirm(self, setting: Setting, preset: str | None) -> None:
        """Note that the load shows a pause, perhaps rounded."""
        self.wanted = self.original if self.is_restoring else setting
        self.state, self.confirmed, self.unconfirmed = PauseState.CONFIRMED, setting, None
        self.paused_preset = preset

    def assume(self) -> None:
        """Note that a load which cannot show a pause is taken to have followed."""
        self.state, self.confirmed, self.unconfirmed = PauseState.ASSUMED, self.wanted, None

    def inactive(self, state: PauseState, paused: Setting) -> Self:
        """Return a suspended or released copy, which watches for the load to show `paused`."""
        return replace(self, state=state, confirmed=paused, wanted=paused, unconfirmed=None)

    def as_dict(self) -> dict[str, Any]:
        """Return the record as it is stored. The file's section tells an inactive state."""
        return {
            "control": self.control.value,
            "is_undone": self.state is PauseState.RESTORE_SENT,
            "is_assumed": self.state is PauseState.ASSUMED,
            "since": to_wall(self.since),
            **{key: getattr(self, name) for name, (key, _) in _KEYS.items()},
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any], state: PauseState | None = None) -> Self:
        """Restore a record, or raise if it does not say what to restore and what was set instead.

        `state` is given for an inactive record.
        """
        known: dict[str, Any] = {
            name: value
            for name, (key, kind) in _KEYS.items()
            if (value := read_field(stored, key, kind, None)) is not None
        }
        if state is None and "unconfirmed" in known:
            state = PauseState.RESTORE_SENT if stored.get("is_undone") else PauseState.PAUSE_SENT
        elif state is None:
            state = PauseState.ASSUMED if stored.get("is_assumed") else PauseState.CONFIRMED
        paused = known["confirmed"] if "confirmed" in known else known["wanted"]
        defaults = {
            "entry_id": "",
            "confirmed": paused,
            "wanted": paused,
            "level": 1,
            "priority": LOW,
        }
        since = to_monotonic(read_field(stored, "since", float, now()))
        return cls(control=Control(stored["control"]), state=state, since=since, **defaults | known)
