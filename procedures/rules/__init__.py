"""The rules that every run must meet to pass. docs/verdicts.md states them."""
