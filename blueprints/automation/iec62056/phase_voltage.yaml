blueprint:
  name: Phase voltage out of range or lost
  description: >-
    Acts when a phase's voltage stays too low or too high. A lost phase reads close to 0 V, so it
    counts as too low. A meter that cannot be read does not count.
  domain: automation
  input:
    sensors:
      name: Voltage sensors
      selector:
        entity:
          multiple: true
          filter:
            domain: sensor
            device_class: voltage
    lowest:
      name: Lowest voltage
      default: 207
      selector:
        number: { min: 0, max: 1000, mode: box, unit_of_measurement: V }
    highest:
      name: Highest voltage
      default: 253
      selector:
        number: { min: 0, max: 1000, mode: box, unit_of_measurement: V }
    duration:
      name: For at least
      default: { minutes: 2 }
      selector:
        duration:
    actions:
      name: Actions
      description: What to do. The variables phase (the sensor's name), volts and problem (lost, low or high) are set.
      selector:
        action:

mode: parallel
max: 10

triggers:
  - trigger: numeric_state
    id: low
    entity_id: !input sensors
    below: !input lowest
    for: !input duration
  - trigger: numeric_state
    id: high
    entity_id: !input sensors
    above: !input highest
    for: !input duration

variables:
  phase: "{{ trigger.to_state.name }}"
  volts: "{{ states(trigger.entity_id) | float }}"
  problem: "{{ 'lost' if volts < 50 else trigger.id }}"

actions: !input actions
