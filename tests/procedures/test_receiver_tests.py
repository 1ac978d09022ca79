"""Sensitivity and selectivity, against figures worked out from the simulated DUT's own."""

import math
import socket
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

import bench
from dsp.errors import InputError
from dsp.link import Link
from instruments.drivers.rs_smbv import RsSmbv
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation
from instruments.simulated.simulators.keysight_mxg import KeysightMxgSimulator
from tests.instruments.drivers.test_rf_sources import start

CARRIER = 868.3e6
QPSK = {
    "link": {"scheme": "qpsk", "bit_rate": "1 Mb/s", "rolloff": 0.35, "pattern": "prbs9"},
    "link.connection": "rf",
    "link.carrier": CARRIER,
    "cabling.loss_db": 30,
    "simulation": {"noise_figure_db": 6, "path_loss_db": 30},
    "limits.target": 1e-3,
}
ROUGH = QPSK | {"measure.precision_db": 0.25}
ONE_GENERATOR = {"instruments.generator.driver": "rs-smbv"}
NOISE_DBM = -173.975 + 6 + 10 * math.log10(5e5)  # in the Nyquist bandwidth
SENSITIVITY_DBM = NOISE_DBM + 9.80


@pytest.mark.parametrize(
    "driver",
    ["rs-smbv", *(pytest.param(n, marks=pytest.mark.slow) for n in ("keysight-mxg", "pluto"))],
)
def test_qpsk_at_1_mbps_with_a_noise_figure_of_6_db(measure, request, driver):
    keys = {"instruments.generator.driver": driver, "limits.max_sensitivity_dbm": -101}
    if driver == "pluto":
        request.getfixturevalue("libiio")
        keys["instruments.generator.options"] = {"full_scale_dbm": 4.3}
    run = measure("sensitivity", QPSK | keys)
    found = run.results["sensitivity_dbm"]
    assert found.value == pytest.approx(-101.2, abs=0.15) and np.ptp(found.interval) <= 0.1
    assert run.results["noise_figure_db"].value == pytest.approx(6, abs=0.15)
    assert run.results["cable_loss_db"].value == 30 and run.verdict == "pass"
    assert run.points.errors.sum() > 1000
    if driver == "pluto":  # it is plotted at the attenuator's steps, not at the levels asked for
        steps = 4 * np.diff(np.load(run.folder / "as_set.npz")["level_dbm"])
        assert steps == pytest.approx(np.rint(steps), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "verdict", "reason"),
    [
        ({"simulation.noise_figure_db": 8}, "fail", "misses its limit"),
        ({"simulation.error_floor": 3e-3}, "fail", "misses the target at this level"),
        ({"simulation.path_loss_db": 150}, "fail", "misses the target at this level"),
        ({"simulation.path_loss_db": 20}, "fail", "no receiver is so sensitive"),
        (
            {"simulation.path_loss_db": -50, "cabling.loss_db": 0},
            "fail",  # beyond Shannon's limit
            "generator's least",
        ),
    ],
)
def test_a_bad_dut_or_a_wrong_cable_does_not_pass(measure, keys, verdict, reason):
    run = measure("sensitivity", ROUGH | {"limits.max_sensitivity_dbm": -100} | keys)
    assert run.verdict == verdict and reason in str(run.results) + str(run.record.reasons)
    assert run.points.level_dbm.max() <= -30


@pytest.mark.slow
def test_an_uncalibrated_level_is_marked_and_not_judged(measure, monkeypatch):
    limits = RsSmbv._model_limits
    monkeypatch.setattr(
        RsSmbv, "_model_limits", lambda self: replace(limits(self), calibrated=False)
    )
    run = measure("sensitivity", ROUGH | {"limits.max_sensitivity_dbm": -90})
    assert run.verdict == "inconclusive" and "UNCALIBRATED" in run.results["sensitivity_dbm"].note


@pytest.mark.parametrize(
    ("procedure", "keys", "reason"),
    [
        ("sensitivity", {"limits.target": 1e-3}, "takes an RF generator"),
        (
            "sensitivity",
            {key: QPSK[key] for key in QPSK if key != "limits.target"},
            "needs limits.target",
        ),
        ("sensitivity", QPSK | {"measure.bits": 1000}, "cannot show a rate"),
        (
            "selectivity",
            QPSK | ONE_GENERATOR | {"procedure.selectivity.offsets": "90 MHz"},
            "second generator",
        ),
        (
            "selectivity",
            QPSK | {"procedure.selectivity.offsets": 0, "limits.min_blocking_db": 60},
            "none of the offsets",
        ),
    ],
)
def test_a_test_that_cannot_be_made_is_refused(measure, procedure, keys, reason):
    with pytest.raises(InputError, match=reason):
        measure(procedure, keys)


def as_hardware(simulated):
    tables = {
        role: each.model_dump(exclude_unset=True) for role, each in simulated.settings.items()
    }
    return {"bench.mode": "hardware", "instruments": tables}


@pytest.mark.parametrize(
    ("procedure", "keys"),
    [
        ("sensitivity", {"limits.max_sensitivity_dbm": -100, "measure.precision_db": 0.5}),
        pytest.param("ber-curve", {"measure.snr": "7,11"}, marks=pytest.mark.slow),
        pytest.param("eye", {"procedure.eye.max_evm": 0.1}, marks=pytest.mark.slow),
    ],
)
def test_an_interferer_that_was_left_on_is_switched_off(measure, procedure, keys):
    drivers = {"generator": "rs-smbv", "interferer": "keysight-mxg", "error_counter": "rs-bert"}
    drivers["digitizer"] = "rs-fsw"
    tables = {role: InstrumentSettings(driver=name) for role, name in drivers.items()}
    link = Link(**QPSK["link"], connection="rf", carrier=CARRIER)
    with SimulatedBench(Simulation(**QPSK["simulation"]), tables, seed=1, link=link) as simulated:
        with closing(Rack(simulated.settings)) as rack:
            start(interferer := rack.open("interferer"), dbm=-10)
            interferer.output(True)
        assert simulated.outputs_on == ["interferer"]
        run = measure(procedure, QPSK | as_hardware(simulated) | keys)
        assert run.verdict == "pass" and not simulated.outputs_on


def selectivity(measure, offsets, keys, **options):
    options |= {"offsets": offsets, "spacing": "1 MHz", "wanted_dbm": SENSITIVITY_DBM + 3.01}
    return measure("selectivity", ROUGH | keys | {"procedure.selectivity": options})


def rejection_db(offset, near_db=50, far_db=90):
    """With the signal 3 dB above the sensitivity, the leaked noise may equal the DUT's own."""
    leakage = 10 ** (-near_db / 10) * (5e5 / offset) ** 2 + 10 ** (-far_db / 10)
    return -10 * math.log10(leakage) - 9.80 - 3.01


@pytest.mark.slow
def test_a_second_generator_takes_over_where_one_record_ends(measure):
    keys = {"limits.min_adjacent_channel_db": 42, "limits.min_blocking_db": 78}
    keys["instruments.interferer"] = {"driver": "keysight-mxg", "max_dbm": 18}
    run = selectivity(measure, "-1 MHz, 100 MHz", keys)
    assert run.points.source.tolist() == ["second", "second"]
    expected = [rejection_db(1e6), rejection_db(100e6)]
    assert run.points.rejection_db.tolist() == pytest.approx(expected, abs=0.45)
    assert (
        run.verdict == "fail"
        and "blocking" in run.record.reasons[0]
        and len(run.record.reasons) == 1
    )


@pytest.mark.slow
def test_one_record_measures_a_poor_duts_rejection(measure):
    keys = ONE_GENERATOR | {
        "simulation.near_rejection_db": 30,
        "limits.min_adjacent_channel_db": 30,
    }
    run = selectivity(measure, "1.4 MHz", keys | {"measure.precision_db": 0.4}, kind="modulated")
    assert run.results["adjacent_channel_db"].value == pytest.approx(
        rejection_db(1.4e6, 30), abs=0.7
    )
    assert run.verdict == "fail"


@pytest.mark.slow
def test_the_co_channel_figure_is_that_of_a_tone_of_any_phase(measure):
    run = selectivity(measure, 0, {"measure.precision_db": 0.4})
    ratio = 10 ** (run.results["co_channel_db"].value / 20)
    rail = 1 + math.sqrt(2) * ratio * np.cos(np.linspace(0, np.pi, 1000))
    ber = special.ndtr(-rail * 10 ** (12.81 / 20)).mean()
    assert ber == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize(("limit", "verdict"), [(35, "pass"), (42, "inconclusive")])
def test_a_bound_passes_only_a_limit_that_it_meets(measure, limit, verdict):
    keys = {"limits.min_adjacent_channel_db": limit, "simulation.near_rejection_db": 70}
    run = selectivity(measure, "1 MHz", ONE_GENERATOR | keys)
    assert run.verdict == verdict and "second generator" in run.record.warnings[0]
    assert run.results["adjacent_channel_db"].interval == (40, math.inf)


def test_an_interferer_that_does_not_reach_the_dut_is_no_rejection(measure, monkeypatch):
    monkeypatch.setattr(KeysightMxgSimulator, "emission", None)
    with pytest.raises(InputError, match="is the second generator connected"):
        selectivity(measure, "100 MHz", {"limits.min_blocking_db": 60})


def send_frames(data):
    """BPSK at two samples a bit, and then as long a silence, which must not count in its level."""
    levels = np.repeat(1.0 - 2 * np.unpackbits(np.frombuffer(data, np.uint8)), 2)
    return np.pad(levels, (0, len(levels))).astype(np.complex64)


class DutAtPort:
    """Decides the bursts on the cable, in its own noise. It is told where each one starts."""

    def __init__(self, cable):
        self._cable, self._rng, self._line = cable, np.random.default_rng(4), None
        self.server = socket.create_server(("127.0.0.1", 0))
        cable.listeners.append(self._hear)

    def _hear(self, burst, times):
        on = np.flatnonzero(np.abs(burst.record.samples[::2]) > 0.1)
        heard = self._cable.envelope(
            CARRIER, 2e6, on[-1] + 1, self._rng, noise_figure_db=6, burst=burst
        )
        self._line = self._line or self.server.accept()[0]
        self._line.sendall(
            np.packbits(heard[on[0] :].real.reshape(-1, 2).sum(axis=1) < 0).tobytes()
        )

    def close(self):
        for end in filter(None, (self._line, self.server)):
            end.close()


@pytest.fixture
def with_frames(tmp_path, no_figures, monkeypatch):
    """Runs a procedure on simulated generators that it takes for hardware, and a `DutAtPort`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("instruments.dut.hardware._AFTER_FRAMES", (0.02, 3.0))

    def run(procedure, keys, **drivers):
        tables = {role: InstrumentSettings(driver=name) for role, name in drivers.items()}
        with (
            SimulatedBench(Simulation(path_loss_db=30), tables, seed=1) as simulated,
            closing(DutAtPort(simulated.simulator("generator").path.rf)) as dut,
        ):
            overrides = as_hardware(simulated) | {
                "link.connection": "rf",
                "link.carrier": CARRIER,
                "cabling.loss_db": 30,
                "limits.target": 0.1,
                "dut": {"sample_rate": 2e6, "bit_rate": 1e6, "data": "frames"},
                "dut.frames.bytes": 32,
                "dut.port": f"socket://127.0.0.1:{dut.server.getsockname()[1]}",
                "dut.transmit": send_frames,
            }
            (file := tmp_path / "bench.toml").touch()
            found = bench.run(procedure, file, overrides=overrides | keys)
            assert not simulated.outputs_on
        return found

    return run


FRAME_BER = 1 - 0.9 ** (1 / 256)
FRAME_SENSITIVITY_DBM = -173.975 + 6 + 60 + 10 * math.log10(special.ndtri(FRAME_BER) ** 2 / 2)


@pytest.mark.slow
@pytest.mark.parametrize("driver", ["rs-smbv", "keysight-mxg"])
def test_the_sensitivity_for_frames_from_the_duts_own_transmitter(with_frames, driver):
    run = with_frames("sensitivity", {}, generator=driver)
    found = run.results["sensitivity_dbm"]
    assert found.value == pytest.approx(FRAME_SENSITIVITY_DBM, abs=0.4)
    assert np.ptp(found.interval) <= 0.5 and "noise_figure_db" not in run.results


@pytest.mark.slow
def test_the_selectivity_for_frames_is_that_of_the_duts_filter(with_frames):
    """A tone at 310 kHz passes the DUT's sum of two samples, and one at 5 MHz does not."""
    options = {"offsets": "310 kHz, 5 MHz", "spacing": "300 kHz"}
    keys = {
        "procedure.selectivity": options | {"wanted_dbm": FRAME_SENSITIVITY_DBM + 3},
        "limits.min_adjacent_channel_db": 0,
        "limits.min_blocking_db": 60,
        "measure.precision_db": 0.5,
    }
    strong = keys | {"instruments.interferer.max_dbm": 18}
    run = with_frames("selectivity", strong, generator="rs-smbv", interferer="keysight-mxg")

    def excess_ber(db):
        tone = 10 ** (db / 20) * math.cos(math.pi * 0.31 / 2) * np.cos(np.linspace(0, np.pi, 999))
        distance = special.ndtri(FRAME_BER) * 10 ** (3 / 20) * (1 + tone)
        return special.ndtr(distance).mean() - FRAME_BER

    expected = optimize.brentq(excess_ber, -30, 0)
    assert run.results["adjacent_channel_db"].value == pytest.approx(expected, abs=0.75)
    assert run.results["blocking_db"].interval[0] > 80
    assert run.verdict == "fail" and len(run.record.reasons) == 1
    with pytest.raises(InputError, match="add a second generator"):
        with_frames("selectivity", keys, generator="rs-smbv")
