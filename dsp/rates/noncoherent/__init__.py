"""Error rates of detectors that ignore the carrier's phase."""
