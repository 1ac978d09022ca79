"""Finding drivers, and opening and checking the instruments of a bench."""
