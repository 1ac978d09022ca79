"""The error rates of a link with a code."""
