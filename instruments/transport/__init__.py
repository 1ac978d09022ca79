"""From an address to checked commands: ports, the wire and its transcript, SCPI, DM-4 frames."""
