"""Error rates: what a link should give, and how sure a count is."""
