"""The bench on a rack of instruments, and its calibration."""
