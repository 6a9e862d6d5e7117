name: Problem
description: A meter is not read, a value is wrong, or the peak guard misbehaves.
body:
  - type: textarea
    id: what
    attributes:
      label: What happens, and what did you expect?
      description: For a wrong value, say what the meter's display shows.
    validations:
      required: true
  - type: input
    id: hardware
    attributes:
      label: Meter, and reading head or adapter
    validations:
      required: true
  - type: textarea
    id: diagnostics
    attributes:
      label: Diagnostics file
      description: >-
        On the device's page, open the menu and pick Download diagnostics, then drop the file here.
        Serial numbers, addresses and keys are removed from it, and `iec62056 decode` replays it.
        If the meter cannot be added, paste the error and what `iec62056 read` prints instead.
    validations:
      required: true
