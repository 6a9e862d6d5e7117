"""A meter in Home Assistant: its forms and entities, what may be published, and its memory."""
