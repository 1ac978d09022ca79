"""From samples to decisions."""
