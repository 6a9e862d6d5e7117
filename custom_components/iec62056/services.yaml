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
add_to_energy_dashboard:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: iec62056
    by_tariff:
      default: false
      selector:
        boolean:
