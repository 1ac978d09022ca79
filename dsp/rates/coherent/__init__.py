"""Error rates of coherent detectors."""
