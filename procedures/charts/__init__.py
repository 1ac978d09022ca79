"""The charts that several procedures share."""
