"""What a real port makes of bytes that were sent at another rate."""


def resampled(data, sent_rate, port_rate):
    """Wait for a falling edge, and sample eight bits behind it, as a UART does."""
    levels = [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]
    width, received, index = sent_rate / port_rate, bytearray(), 0

    def level(position):
        return levels[int(position)] if position < len(levels) else 1

    while index < len(levels):
        if (
            levels[index] == 0
            and (index == 0 or levels[index - 1])
            and not level(index + width / 2)
        ):
            received.append(sum(level(index + (n + 1.5) * width) << n for n in range(8)))
            index += int(9.5 * width)
        index += 1
    return bytes(received)
