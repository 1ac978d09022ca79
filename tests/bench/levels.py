"""A quick procedure over the real transports, whose right readings are known."""

import math

import numpy as np

LEVELS = (0.1, 0.2, 0.4)
TONE = np.sin(2 * np.pi * np.arange(64) / 16)


def levels(notebook, generator, noise_source, analyzer):
    """Read a tone's power at three levels."""
    notebook.plan([{"vpp": vpp} for vpp in LEVELS], seconds=[60] * len(LEVELS))
    generator.load(TONE, 1.6e6)
    noise_source.gaussian(1e6)
    noise_source.set_level(0.001)
    noise_source.output(True)
    for point in notebook.todo():
        generator.set_level(point["vpp"])
        generator.output(True)
        notebook.record(point, power_dbm=analyzer.channel_power(50e3, 150e3))
        after_point(len(notebook.rows))


def after_point(count):
    """Where a test makes something happen."""


def are_right(rows, count=3):
    """Whether these are the first so many points, each once, with the power into 50 ohm."""
    return [row["vpp"] for row in rows] == list(LEVELS[:count]) and all(
        abs(row["power_dbm"] - 10 * math.log10(row["vpp"] ** 2 / 8 / 50 * 1e3)) < 0.2
        for row in rows
    )
