"""Noise, Gaussian and impulsive: its models, its measured distribution, and records of it."""
