# A checklist. A custom integration has no tier.
rules:
  # Bronze
  action-setup: done
  appropriate-polling: done
  brands:
    status: done
    comment: The icon ships in brand/.
  common-modules:
    status: done
    comment: Meters and guards each have their own coordinator and base entity, in meter/ and guard/.
  config-flow: done
  config-flow-test-coverage: done
  dependency-transparency:
    status: exempt
    comment: The library is part of this repository, and serialx comes with the usb integration.
  docs-actions: done
  docs-conditions:
    status: exempt
    comment: There are no conditions.
  docs-triggers:
    status: exempt
    comment: There are no triggers.
  docs-high-level-description: done
  docs-installation-instructions: done
  docs-removal-instructions: done
  entity-event-setup: done
  entity-unique-id: done
  has-entity-name: done
  runtime-data: done
  test-before-configure: done
  test-before-setup:
    status: exempt
    comment: A readout can take minutes and costs battery meters their life, so set-up never waits for one. Sensors are unavailable until it is done.
  unique-config-entry: done
  # Silver
  action-exceptions: done
  config-entry-unloading: done
  docs-configuration-parameters: done
  docs-installation-parameters: done
  entity-unavailable: done
  integration-owner:
    status: todo
    comment: The repository has no address yet, so the manifest names no code owner.
  log-when-unavailable: done
  parallel-updates: done
  reauthentication-flow: done
  test-coverage: done
  # Gold
  devices: done
  diagnostics: done
  discovery: done
  discovery-update-info:
    status: done
    comment: A Tibber bridge is followed. A P1 Dongle Pro at a new address is offered again, and its meter's entry moves there.
  docs-data-update: done
  docs-examples: done
  docs-known-limitations: done
  docs-supported-devices: done
  docs-supported-functions: done
  docs-troubleshooting: done
  docs-use-cases: done
  dynamic-devices: done
  entity-category: done
  entity-device-class: done
  entity-disabled-by-default: done
  entity-translations: done
  exception-translations: done
  icon-translations: done
  reconfiguration-flow: done
  repair-issues: done
  stale-devices:
    status: done
    comment: A replaced gas meter can be deleted by hand; its statistics are worth keeping until then.
  # Platinum
  async-dependency: done
  inject-websession: done
  strict-typing: done
