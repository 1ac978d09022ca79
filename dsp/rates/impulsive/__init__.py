"""Error rates in impulsive noise."""
