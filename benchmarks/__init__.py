"""modembench beside its peers, as ratios taken in one run: `python -m benchmarks`.

Every module here that defines `measure()`, a generator of `harness.Ratio`, is a benchmark.
"""
