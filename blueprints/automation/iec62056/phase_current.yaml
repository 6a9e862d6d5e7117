blueprint:
  name: Phase current near the fuse
  description: Acts when a phase's current, in either direction, stays close to the main fuse's rating.
  domain: automation
  input:
    sensors:
      name: Current sensors
      selector:
        entity:
          multiple: true
          filter:
            domain: sensor
            device_class: current
    fuse:
      name: Fuse rating
      default: 25
      selector:
        number: { min: 1, max: 1000, mode: box, unit_of_measurement: A }
    share:
      name: Share of the rating
      default: 90
      selector:
        number: { min: 1, max: 150, unit_of_measurement: "%" }
    duration:
      name: For at least
      default: { seconds: 30 }
      selector:
        duration:
    actions:
      name: Actions
      description: What to do. The variables phase (the sensor's name) and amperes are set.
      selector:
        action:

mode: parallel
max: 10

trigger_variables:
  fuse: !input fuse

triggers:
  - trigger: numeric_state
    entity_id: !input sensors
    value_template: "{{ state.state | float(0) | abs / fuse * 100 }}"
    above: !input share
    for: !input duration

variables:
  phase: "{{ trigger.to_state.name }}"
  amperes: "{{ states(trigger.entity_id) | float }}"

actions: !input actions
