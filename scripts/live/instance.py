"""Runs a throw-away Home Assistant on 127.0.0.1, and talks to it as its frontend does."""

import asyncio
import json
import socket
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import aiohttp

ROOT = Path(__file__).parents[2]
USERNAME = PASSWORD = "demo"  # noqa: S105

_START_SECONDS = 180
HOME = {
    "name": "Demo",
    "country": "NO",
    "currency": "EUR",
    "unit_system": "metric",
    "time_zone": "UTC",
}
_CONFIGURATION = {
    "homeassistant": HOME,
    "energy": None,
    "history": None,
    "logbook": None,
}


def free_port(preferred: int = 0) -> int:
    """Return the preferred TCP port if it is free, and else any."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _prepare(folder: Path, port: int, configuration: dict[str, Any]) -> None:
    def store(key: str, version: int, data: object) -> None:
        content = {"key": key, "version": version, "data": data}
        (folder / ".storage" / key).write_text(json.dumps(content))

    (folder / ".storage").mkdir()
    (folder / "custom_components").symlink_to(ROOT / "custom_components")
    (folder / "configuration.yaml").write_text(json.dumps(_CONFIGURATION | configuration))
    # In YAML these would be on trial, and revert to all interfaces after five minutes.
    http = {
        "server_host": ["127.0.0.1"],
        "server_port": port,
        "cors_allowed_origins": [],
        "login_attempts_threshold": -1,
        "ip_ban_enabled": False,
        "ssl_profile": "modern",
        "use_x_frame_options": True,
    }
    store("http", 2, {"stable": http, "pending": None, "yaml_migration_done": True})
    # The later onboarding steps and the Marketplace would go online.
    store("onboarding", 4, {"done": ["core_config", "analytics", "integration"]})
    marketplace = {
        "entry_id": "marketplace",
        "domain": "marketplace",
        "title": "",
        "data": {},
        "source": "system",
        "version": 1,
        "disabled_by": "user",
    }
    store("core.config_entries", 1, {"entries": [marketplace]})


class Instance:
    """A running Home Assistant."""

    def __init__(self, session: aiohttp.ClientSession, url: str, log: Path, pid: int) -> None:
        """Use `running`."""
        self.url = url
        self.log = log
        self.pid = pid
        self._session = session
        self._refresh_token = ""

    async def rest(self, path: str, body: object = None) -> Any:
        """GET from the API, or POST a body."""
        async with self._session.request(
            "GET" if body is None else "POST",
            f"{self.url}/api/{path}",
            json=body,
            headers={"Authorization": f"Bearer {await self._token()}"},
        ) as response:
            if not response.ok:
                raise RuntimeError(f"{path}: {response.status} {await response.text()}")
            return await response.json()

    async def command(self, kind: str, **fields: object) -> Any:
        """Send one WebSocket command."""
        async with self._session.ws_connect(f"{self.url}/api/websocket") as link:
            await link.receive_json()
            await link.send_json({"type": "auth", "access_token": await self._token()})
            await link.receive_json()
            await link.send_json({"id": 1, "type": kind, **fields})
            answer = await link.receive_json()
        if not answer["success"]:
            raise RuntimeError(f"{kind}: {answer['error']}")
        return answer["result"]

    async def flow(self, handler: object, *inputs: dict[str, Any], kind: str = "flow") -> Any:
        """Go through a config flow and return what it creates."""
        step = await self.rest(path := f"config/config_entries/{kind}", {"handler": handler})
        path += f"/{step['flow_id']}"
        for user_input in inputs:
            step = await self.rest(path, user_input)
            while step["type"] == "progress":
                await asyncio.sleep(0.2)
                step = await self.rest(path)
        if step["type"] != "create_entry":
            raise RuntimeError(f"The flow ended with {step.get('errors') or step}")
        return (step.get("result") or {}) | {"next_flow": step.get("next_flow")}

    async def add_meter(
        self, device: str, prices: dict[str, float] | None = None, **advanced: object
    ) -> str:
        """Add a meter, and with `prices` also to the Energy dashboard. Return its entry's id."""
        form = {"device": device, "advanced": advanced}
        created = await self.flow("iec62056", {"next_step_id": "meter"}, form)
        if prices is not None:
            await self.rest(f"config/config_entries/options/flow/{created['next_flow'][1]}", prices)
        return created["entry_id"]

    async def entity_ids(self, entry_id: str) -> dict[str, str]:
        """Return an entry's entity ids, by what follows the device in their unique id."""
        entities = await self.command("config/entity_registry/list")
        return {
            each["unique_id"].partition("_")[2]: each["entity_id"]
            for each in entities
            if each["config_entry_id"] == entry_id
        }

    async def onboard(self) -> None:
        """Create the owner, and wait until Home Assistant has started."""
        user = {"name": "Demo", "username": USERNAME, "password": PASSWORD, "language": "en"}
        code = None
        while code is None:
            await asyncio.sleep(0.2)
            with suppress(aiohttp.ClientError):
                async with self._session.post(
                    f"{self.url}/api/onboarding/users", json=user | {"client_id": self.url}
                ) as response:
                    code = (await response.json())["auth_code"]
        grant = await self._grant(grant_type="authorization_code", code=code)
        self._refresh_token = grant["refresh_token"]
        while (await self.rest("config"))["state"] != "RUNNING":  # noqa: ASYNC110
            await asyncio.sleep(0.2)

    async def _token(self) -> str:
        grant = await self._grant(grant_type="refresh_token", refresh_token=self._refresh_token)
        return grant["access_token"]

    async def _grant(self, **form: str) -> dict[str, str]:
        async with self._session.post(
            f"{self.url}/auth/token", data=form | {"client_id": self.url}
        ) as response:
            return await response.json()


@asynccontextmanager
async def running(configuration: dict[str, Any], port: int = 0) -> AsyncIterator[Instance]:
    """Start Home Assistant with this added to its configuration, and stop it afterwards."""
    with tempfile.TemporaryDirectory(prefix="iec62056-") as name:
        folder, port = Path(name), free_port(port)
        _prepare(folder, port, configuration)
        log = folder / "output.log"
        with log.open("w") as output:
            process = await asyncio.create_subprocess_exec(
                *(ROOT / ".tools/live/bin/python", "-P", ROOT / "scripts/live/offline.py"),
                *("--config", folder, "--skip-pip", "--log-no-color"),
                stdout=output,
                stderr=output,
                cwd=folder,
            )
        try:
            async with aiohttp.ClientSession() as session:
                instance = Instance(session, f"http://127.0.0.1:{port}", log, process.pid)
                try:
                    await asyncio.wait_for(instance.onboard(), _START_SECONDS)
                except TimeoutError:
                    raise RuntimeError(
                        f"Home Assistant did not start:\n{log.read_text()}"
                    ) from None
                yield instance
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
            await process.wait()
