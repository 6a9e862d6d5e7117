read:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: iec62056
import_history:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: iec62056
    since:
      selector:
        date:
    with_cost:
      selector:
        constant:
          value: true
add_to_energy_dashboard:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: iec62056
    by_tariff:
      selector:
        constant:
          value: true
