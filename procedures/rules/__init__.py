"""The rules that every run must meet to pass. docs/reference/verdicts.md states them."""
