"""Imported once by the fork server, so that each worker starts with everything loaded."""

import tempfile

import bench
import bench.cli.measuring
from tests.campaign.worker import SETTINGS, without_figures

without_figures()
with tempfile.TemporaryDirectory() as folder:
    bench.run("ber-curve", out=folder, overrides=SETTINGS, sim=True)
