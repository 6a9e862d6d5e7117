"""Tells the user of each write to the statistics, and of each jump that stays in them."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.util import dt as dt_util

from ...common.issues import plain_text
from ...common.texts import async_entity_name, async_log_activity, async_text
from ...const import DOMAIN, LOGGER
from ..coordinator.base import MeterCoordinator
from ..registry.devices import async_sensor_id
from .corrections import Correction
from .recorder import Statistic

ASK = "jump_counted"
_WRITES_KEPT = 50


@callback
def async_log_write(
    coordinator: MeterCoordinator, statistic: Statistic, cause: str, start: float, amount: float
) -> None:
    """Add a line to Activity, to the log and to the diagnostics."""
    hass, entry, store = coordinator.hass, coordinator.config_entry, coordinator.store
    write = {
        "statistic_id": statistic.id,
        "time": dt_util.utc_from_timestamp(start).isoformat(),
        "amount": round(amount, 6),
        "unit": statistic.unit,
        "cause": cause,
        "written_at": dt_util.utcnow().isoformat(timespec="seconds"),
    }
    LOGGER.info("Writing to the statistics: %s", write)
    store.writes = [*store.writes, write][-_WRITES_KEPT:]
    store.async_changed(urgent=True)
    key = cause if cause in ("imported", "filled") else "adjusted"
    reason = async_text(hass, f"common.cause_{cause}")
    message = async_text(
        hass, f"common.write_{key}", **_about(statistic, start, amount), cause=reason
    )
    _async_log(hass, entry, message)


@callback
def async_log_no_price(coordinator: MeterCoordinator, statistic_id: str, start: float) -> None:
    """Say in Activity that an hour has got no cost."""
    message = async_text(
        coordinator.hass, "common.no_price", statistic=statistic_id, time=_local(start)
    )
    _async_log(coordinator.hass, coordinator.config_entry, message)


@callback
def _async_log(hass: HomeAssistant, entry: ConfigEntry, message: str) -> None:
    # Activity leaves out the lines of a sensor with a unit, so the line is the Status sensor's.
    if status := async_sensor_id(hass, entry, "status"):
        async_log_activity(hass, status, entry.title, message)


def _local(time: float) -> str:
    return f"{dt_util.as_local(dt_util.utc_from_timestamp(time)):%Y-%m-%d %H:%M}"


@callback
def async_report(
    hass: HomeAssistant, entry: ConfigEntry, kind: str, statistic: Statistic, jump: Correction
) -> None:
    """Raise a repair about a jump. The repair stays until the user has answered it."""
    fix = {"entry_id": entry.entry_id, "identity": jump.identity, "time": jump.time}
    name = plain_text(async_entity_name(hass, statistic.id))
    ir.async_create_issue(
        hass,
        DOMAIN,
        _issue_id(kind, entry, jump),
        data=dict(fix) if kind == ASK else None,  # type: ignore[arg-type]
        is_fixable=True,
        is_persistent=True,
        severity=ir.IssueSeverity.WARNING,
        translation_key=kind,
        translation_placeholders={"name": name, **_about(statistic, jump.time, jump.excess)},
    )


@callback
def async_withdraw(hass: HomeAssistant, entry: ConfigEntry, jump: Correction) -> None:
    """Delete the repair that asks about a jump."""
    ir.async_delete_issue(hass, DOMAIN, _issue_id(ASK, entry, jump))


def _issue_id(kind: str, entry: ConfigEntry, jump: Correction) -> str:
    return f"{kind}_{jump.identity}_{jump.time:.0f}_{entry.entry_id}"


def _about(statistic: Statistic, time: float, amount: float) -> dict[str, str]:
    shown = f"{f'{amount:+.3f}'.rstrip('0').rstrip('.')} {statistic.unit}"
    return {"statistic": statistic.id, "time": _local(time), "amount": shown}


def log_left_out(statistic: Statistic, amount: float) -> None:
    """Say that a sum is continued without the rise across a silence, if there is such a rise."""
    if amount > 0:
        message = "%s rose by %.3f %s during a long silence, which is too much to add as use"
        LOGGER.warning(message, statistic.id, amount, statistic.unit)
