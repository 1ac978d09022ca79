"""One reader for each kind of measurement that a file may hold."""
