"""Runs of ber-curve under random faults and kills: `python -m tests.campaign --help`."""
