"""Each check of the self-test fails on a bench with its fault, and says what to change."""

from typing import get_args

import numpy as np
import pytest
from scipy import special

from dsp.errors import InputError
from dsp.noise import clipping_gain_db
from procedures.checks.rack import CheckName

CHECKS = get_args(CheckName)
FAULTS = [
    ("coupling", {"simulation.analyzer_corner": 2e3}, "dc coupling on the analyzer"),
    ("coupling", {"simulation.digitizer_corner": 1e3}, "dc coupling on the digitizer"),
    ("seam", {"simulation.seam_points": 1}, "padding"),
    ("flatness", {"simulation.noise_corner": 1e5}, "wider source"),
    ("power_sum", {"simulation.analyzer_nonlinearity_db": 0.6}, "more attenuation"),
    ("linearity", {"simulation.analyzer_overload_dbm": -5}, "more attenuation"),
    ("crest_factor", {"simulation.noise_crest_factor": 3}, "clipped at 3.0 times"),
    ("aliasing", {"instruments.noise_source.driver": "rigol-dg1000z"}, "low-pass filter"),
    ("images", {"instruments.generator.max_points": 20_000}, "shorter link.pattern"),
]


def only(*names):
    return {"procedure.selftest.skip": [name for name in CHECKS if name not in names]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link.scheme": "qam16", "instruments.analyzer.driver": "digitizer-analyzer"},
        {"link.scheme": "qpsk", "simulation.analyzer_corner": 1e3},  # harmless on a carrier
    ],
)
def test_a_sound_bench_passes_every_check(measure, keys):
    run = measure("selftest", keys)
    assert (run.verdict, run.record.warnings) == ("pass", [])
    assert {f"{name}_db" for name in CHECKS} < set(run.results)


@pytest.mark.parametrize(("name", "keys", "advice"), FAULTS)
def test_a_fault_fails_its_check(measure, name, keys, advice):
    run = measure("selftest", keys | only(name))
    assert (run.verdict, run.results["failed_checks"].value) == ("fail", 1)
    assert advice in run.record.reasons[1]


def test_a_check_that_cannot_be_made_is_named(measure):
    roles = {"generator": {}, "noise_source": {}, "analyzer": {}, "error_counter": {}}
    run = measure("selftest", {"instruments": roles} | only("crest_factor"))
    assert run.verdict == "inconclusive"
    assert "crest factor is left out: it takes a digitizer" in run.record.warnings[0]


def test_a_later_run_gets_the_residuals_of_a_fitting_self_test(measure):
    slight = {"simulation.digitizer_corner": 300}
    test = measure("selftest", slight | only("coupling"), out="test")
    named = {"uncertainty.selftest": "test"}
    run = measure("ber-curve", named, snr="16", out="curve")
    budget = run.record.budgets["loss_db"]
    (coupling,) = [term.db for term in budget.terms if term.name == "coupling"]
    assert coupling == test.results["coupling_db"].value > 0.02
    assert budget.unknown == ["crest factor", "mismatch"]

    measure("selftest", {"simulation.seam_points": 2} | only("seam"), out="failed")
    for keys, reason in [
        (named | {"link.scheme": "qam16"}, "another link.scheme"),
        (named | {"instruments.analyzer.driver": "rs-fsw"}, "another instruments.analyzer"),
        (named | {"bench.mode": "hardware"}, "a simulated bench"),
        ({"uncertainty.selftest": "failed"}, "did not pass"),
        ({"uncertainty.selftest": "curve"}, "a run of ber-curve"),
        ({"uncertainty.selftest": "nowhere"}, "nowhere"),
    ]:
        with pytest.raises(InputError, match=f"uncertainty.selftest.*{reason}"):
            measure("ber-curve", keys)


@pytest.mark.parametrize(("crest", "count"), [(2.5, 4), (3, 4), (3, 9), (4.6, 2)])
def test_the_gain_from_clipping_errs_a_little_high_of_the_exact_one(crest, count):
    values = np.linspace(-crest, crest, 401)
    shares = np.diff(special.ndtr(np.r_[-np.inf, (values[1:] + values[:-1]) / 2, np.inf]))
    summed = np.ones(1)
    for _ in range(count):
        summed = np.convolve(summed, shares)
    levels = np.linspace(-crest, crest, summed.size) * np.sqrt(count / (shares @ values**2))
    level = np.interp(np.log(1e-6), np.log(np.cumsum(summed) - summed / 2), levels)
    exact_db = 20 * np.log10(special.ndtri(1e-6) / level)
    assert exact_db <= clipping_gain_db(crest, count, 1e-6) < exact_db + 0.15
