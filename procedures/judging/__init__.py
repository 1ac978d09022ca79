"""From counted points to stated results, their uncertainty and their limits."""
