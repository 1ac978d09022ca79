"""Benches that add the noise by arithmetic, and send the signal in batches."""
