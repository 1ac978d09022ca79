"""From bits to a waveform: schemes, pulses and the generator's loop."""
