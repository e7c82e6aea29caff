"""From transitions to scenarios, and what can be claimed of them."""
