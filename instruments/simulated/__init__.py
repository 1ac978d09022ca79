"""The simulated bench: twins of the instruments, on loopback, around one signal path."""
