"""Test patterns, their checker, and Gray coding."""
