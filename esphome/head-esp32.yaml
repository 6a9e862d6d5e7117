# An infrared reading head with an ESP32. See docs/far-away.md.
esphome:
  name: meter-head
  friendly_name: Meter head
  min_version: 2026.10.0

esp32:
  # Change the variant and the pins to those of your board.
  variant: esp32c3
  framework:
    type: esp-idf

# The log stays off the serial port. It is still shown over the network.
logger:
  baud_rate: 0

api:
  encryption:
    key: !secret api_encryption_key

ota:
  - platform: esphome
    encryption:

wifi:
  ssid: !secret wifi_ssid
  password: !secret wifi_password
  # Power saving delays packets, and a meter leaves little time for a change of baud rate.
  power_save_mode: none

uart:
  tx_pin: GPIO4
  rx_pin: GPIO5
  # Only the first rate: Home Assistant sets rate and parity itself.
  baud_rate: 9600
  rx_buffer_size: 2048
  tx_buffer_size: 1024

serial_proxy:
  # Home Assistant finds the port by this name. After a change, the meter must be moved.
  - name: Meter
    port_type: TTL
