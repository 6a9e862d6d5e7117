# An infrared reading head with an ESP8266, such as an ESP-01S. See docs/far-away.md.
esphome:
  name: meter-head
  friendly_name: Meter head
  min_version: 2026.10.0

esp8266:
  board: esp01_1m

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
  # These are the hardware UART's pins. On others the ESP8266 uses software serial.
  tx_pin: GPIO1
  rx_pin: GPIO3
  # Only the first rate: Home Assistant sets rate and parity itself.
  baud_rate: 9600
  rx_buffer_size: 2048

serial_proxy:
  # Home Assistant finds the port by this name. After a change, the meter must be moved.
  - name: Meter
    port_type: TTL
