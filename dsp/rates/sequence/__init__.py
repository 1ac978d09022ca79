"""Error rates of a sequence detector."""
