"""A procedure of your own: does the error rate hold as the signal's level changes?"""

from dsp import binomial_interval, build_waveform
from procedures import Chart, Series


def level_tolerance(notebook, generator, error_counter, receiver, *, max_ber: float = 1e-5):
    """Count errors, without noise, from 10 mV to 1 V."""
    link = notebook.link
    notebook.plan({"vpp": vpp} for vpp in (0.01, 0.03, 0.1, 0.3, 1.0))
    waveform = build_waveform(link, max_points=generator.limits.max_points)
    receiver.configure(link)
    generator.load(waveform.samples, waveform.sample_rate)
    error_counter.expect(link.pattern, link.bit_rate)

    for point in notebook.todo():
        generator.set_level(point["vpp"])
        generator.output(True)
        error_counter.synchronise()
        gate = error_counter.count(bits=1_000_000)
        if gate.fault:
            notebook.record(point, gate.fault)
        else:
            high = binomial_interval(gate.errors, gate.bits)[1]
            notebook.record(point, errors=gate.errors, ber=gate.errors / gate.bits, ber_high=high)

    worst = max(row.get("ber_high", 1.0) for row in notebook.rows)
    notebook.result("worst_ber", worst, high=max_ber, note="the upper end of its interval")
    marks = Series("vpp", "ber", style="marks", high="ber_high")
    notebook.chart("levels", Chart("Level tolerance", "level (Vpp)", "BER", [marks], "log-log"))
