"""The checks that the self-test makes of a bench."""
