# A P1 dongle with an ESP8266, wired as a SlimmeLezer is. See docs/far-away.md.
esphome:
  name: p1-dongle
  friendly_name: P1 dongle
  min_version: 2026.10.0

esp8266:
  board: d1_mini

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

uart:
  rx_pin:
    number: D7
    # Set this if your dongle does not invert the P1 signal itself.
    inverted: false
  # Only the first rate: Home Assistant sets rate and parity itself.
  baud_rate: 115200
  # The default of 256 bytes holds only 22 ms of a telegram.
  rx_buffer_size: 2048

serial_proxy:
  # Home Assistant finds the port by this name. After a change, the meter must be moved.
  - name: Meter
    port_type: TTL
    # If the meter's data request line is on a pin, name it as rts_pin. It is then raised.
