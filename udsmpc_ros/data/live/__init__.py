"""From live messages to one sample a period."""
