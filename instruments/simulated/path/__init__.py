"""The signal path that the twins share, from the DAC codes to the checked bits."""
