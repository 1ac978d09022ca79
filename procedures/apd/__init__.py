"""What an APD says: its figures, its bursts, and a system's margin in that noise."""
