"""What a measured signal holds, found by comparing it with its reference."""
