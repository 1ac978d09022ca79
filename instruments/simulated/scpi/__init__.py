"""SCPI as an instrument hears it: messages, headers, values, status and errors."""
