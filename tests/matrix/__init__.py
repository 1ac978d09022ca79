"""Bad DUTs through every procedure that judges a DUT's errors, on every kind of bench."""
