"""What carries a twin's bytes, and what can go wrong on the way."""
