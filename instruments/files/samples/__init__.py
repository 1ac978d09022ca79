"""Recordings of samples, in each container."""
