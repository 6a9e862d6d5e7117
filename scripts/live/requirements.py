"""Prints what Home Assistant would install at its first start, read from its manifests."""

import json
from pathlib import Path

import homeassistant
from homeassistant import bootstrap
from homeassistant.const import BASE_PLATFORMS

_COMPONENTS = Path(homeassistant.__file__).parent / "components"
_OURS = {"dsmr", "energy", "history", "logbook", "recorder", "usb"}


def main() -> None:
    """Walk the dependencies of the integrations that the demo loads."""
    waiting = {
        *bootstrap.CORE_INTEGRATIONS,
        *bootstrap.DEFAULT_INTEGRATIONS,
        *BASE_PLATFORMS,
        *_OURS,
    }
    seen: set[str] = set()
    # The default login loads its TOTP module, which has no manifest.
    totp = (_COMPONENTS.parent / "auth/mfa_modules/totp.py").read_text()
    requirements = set(json.loads(totp.partition("REQUIREMENTS = ")[2].partition("\n")[0]))
    while waiting:
        seen.add(domain := waiting.pop())
        manifest = json.loads((_COMPONENTS / domain / "manifest.json").read_text())
        requirements.update(manifest.get("requirements", ()))
        waiting |= {
            *manifest.get("dependencies", ()),
            *manifest.get("after_dependencies", ()),
        } - seen
    print("\n".join(sorted(requirements)))


if __name__ == "__main__":
    main()
