import json

import pytest

from bench.cli import main
from dsp.link import Link
from dsp.montecarlo import simulate


@pytest.fixture
def bench(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def bench(line, status=0):
        assert main(["simulate", *line.split()]) == status
        return capsys.readouterr()

    return bench


def rows(bench, line, status=0):
    return json.loads(bench(f"{line} --format json", status).out)


def test_it_prints_the_counts_of_simulate(bench):
    printed = rows(bench, "--snr 18:24:3 --errors 500 --bits 2e6 --jobs 3 --seed 7")
    curve = simulate(Link(), [18, 21, 24], errors=500, bits=2_000_000, seed=7)
    for name in ("snr_db", "bits", "errors", "ber", "ber_low", "ber_high", "ser", "stop"):
        assert [row[name] for row in printed] == list(getattr(curve, name))


def test_csv_is_data_alone_and_no_errors_give_a_bound(bench):
    out, err = bench("--snr 60 --bits 1_000_000 --format csv")
    heading, row = (line.split(",") for line in out.splitlines())
    assert heading[:6] == ["snr_db", "bits", "errors", "ber", "ber_low", "ber_high"]
    assert list(map(float, row[:6])) == pytest.approx([60, 1e6, 0, 0, 0, 3.689e-6], rel=1e-3)
    assert "method: symbol" in err
    assert "ber_high" in err


def test_the_default_points_reach_as_far_down_as_the_bits_do(bench):
    printed = rows(bench, "--set measure.bits=1000000 --set measure.errors=400")
    assert printed[0]["ber"] > 0.03
    assert (printed[0]["stop"], printed[-1]["stop"]) == ("errors", "bits")
    assert 0 < printed[-1]["errors"] < 150


def test_a_sweep_on_the_ebn0_axis(bench):
    printed = rows(bench, "--sweep scheme=bpsk,qpsk --axis ebn0 --snr 4 --errors inf --bits 1e6")
    assert [(row["scheme"], row["ebn0_db"], row["bits"]) for row in printed] == [
        ("bpsk", 4, 10**6),
        ("qpsk", 4, 10**6),
    ]
    assert [row["ber"] for row in printed] == pytest.approx([0.0125, 0.0125], rel=0.04)


def test_importance_sampling_to_a_precision(bench):
    (row,) = rows(bench, "--snr 26 --method importance-sampling --precision 0.05")
    assert (row["ber"], row["stop"]) == (pytest.approx(1.312e-10, rel=0.1, abs=0), "precision")


def test_an_interrupt_still_prints_what_was_counted(bench, monkeypatch):
    def interrupted(*arguments, progress, **how):
        def watch(fraction, curve):
            progress(fraction, curve)
            if curve.bits.all():
                raise KeyboardInterrupt

        return simulate(*arguments, progress=watch, **how)

    monkeypatch.setattr("bench.cli.simulate.simulate", interrupted)
    printed = rows(bench, "--snr 10,60 --bits 1e15", status=130)
    assert [row["stop"] for row in printed] == ["errors", "interrupted"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--errors 0", "--errors"),
        ("--errors many", "--errors"),
        ("--bits inf", "--bits"),
        ("--bits 1,5", "--bits"),
        ("--bits 2.5", "--bits"),
        ("--precision 10", "precision"),
        ("--precision 0", "precision"),
        ("--jobs 0", "--jobs"),
        ("--snr 900", "200 dB"),
        ("--method importance", "did you mean 'importance-sampling'"),
        ("--scheduler 127.0.0.1", "no port"),
    ],
)
def test_a_mistake_gets_one_message(bench, line, message):
    out, err = bench(line, status=2)
    assert (out, message in err) == ("", True)


@pytest.mark.parametrize("flag", ["--bits", "--errors"])
def test_a_count_that_could_never_end_is_refused(cli, flag):
    done = cli("simulate", flag, "1e18")
    assert done.status == 2 and f"{flag}: should be a whole number from 1 to 1e+15" in done.err
