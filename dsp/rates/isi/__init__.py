"""Averaging an error rate over intersymbol interference."""
