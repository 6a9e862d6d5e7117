read:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: iec62056
