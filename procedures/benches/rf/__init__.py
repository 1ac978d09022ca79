"""Benches on an RF generator, which also set the level at the DUT's input."""
