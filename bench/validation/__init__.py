"""The published tables, recomputed. Each module holds one source's `TABLES`."""
