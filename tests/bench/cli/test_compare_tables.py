"""bench compare on tables of frames, and on curves against received power."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import special

pytestmark = pytest.mark.usefixtures("here")
EBN0 = np.arange(5.0, 12.1, 0.5)
BPSK = ("link.scheme=bpsk",)
FRAMES = ('dut.data="frames"', "dut.frames.bytes=32")
REQUIRED_DB = 7.474  # for an FER of 0.1 in 256 bits of BPSK


def fer(ebn0_db):
    return 1 - (1 - special.erfc(10 ** (ebn0_db / 20)) / 2) ** 256


def table(name="lab.csv", axis="Eb/N0 (dB)", offset=0.0, rates=None):
    rates = fer(EBN0) if rates is None else rates
    rows = [f"{x + offset},100000,{round(1e5 * (1 - p))}" for x, p in zip(EBN0, rates, strict=True)]
    Path(name).write_text("\n".join([f"{axis},packets sent,packets received", *rows]))


@pytest.fixture
def compare(cli):
    def call(*keys, channel=None):
        sets = [word for key in keys for word in ("--set", key)]
        sets += ["--channel", channel] if channel else []
        done = cli("compare", "lab.csv", *sets, "--format", "json")
        return done.err if done.status == 2 else json.loads(done.out)

    return call


@pytest.mark.parametrize(("limit", "verdict"), [(7.7, "pass"), (7.3, "fail")])
def test_frames_with_no_theory_are_judged_at_the_target(compare, limit, verdict):
    table()
    assert "give limits.target" in compare()
    run = compare("limits.target=0.1", f"limits.max_required_db={limit}")
    assert (run["verdict"], run["loss_db"]) == (verdict, None)
    assert run["results"]["required_db"]["value"] == pytest.approx(REQUIRED_DB, abs=0.02)


def test_frames_are_compared_with_the_link_or_with_another_table(compare):
    table(offset=1.5)
    run = compare(*BPSK, *FRAMES)
    assert run["verdict"] == "fail" and run["loss_db"] == pytest.approx(1.5, abs=0.03)
    table("golden.csv", offset=1.0)
    run = compare(*FRAMES, 'dut.theory="golden.csv"', "limits.target=0.1")
    assert run["verdict"] == "pass" and run["loss_db"] == pytest.approx(0.5, abs=0.03)
    assert "frame error ratios, and the DUT counts bits" in compare('dut.theory="golden.csv"')


@pytest.mark.parametrize(("limit", "verdict"), [(-112, "pass"), (-113, "fail")])
def test_a_curve_against_power_gives_the_sensitivity(compare, limit, verdict):
    table(axis="Rx power (dBm)", offset=-120)
    run = compare("limits.target=0.1", f"limits.max_sensitivity_dbm={limit}")
    assert run["verdict"] == verdict
    assert run["results"]["sensitivity_dbm"]["value"] == pytest.approx(REQUIRED_DB - 120, abs=0.02)


def test_a_power_is_never_judged_as_an_snr(compare):
    table(axis="level_dBm", offset=-120)
    assert "a power, not an SNR" in compare(*BPSK)
    assert "max_sensitivity_dbm" in compare("limits.target=0.1", "limits.max_required_db=13")


@pytest.mark.parametrize(
    "rates",
    [np.where(EBN0 > 11, 0.5, fer(EBN0)), np.maximum(fer(EBN0), 0.2), fer(EBN0)[::-1]],
    ids=["overloaded", "floor", "reversed"],
)
def test_a_bad_receiver_does_not_pass_on_its_sensitivity(compare, rates):
    table(axis="level_dBm", offset=-120, rates=rates)
    assert compare("limits.target=0.1", "limits.max_sensitivity_dbm=-110")["verdict"] == "fail"


def ratios(heading, cells, other=""):
    rates = {x: f"{special.erfc(10 ** ((x - 0.2) / 20)) / 2:.4e}" for x in range(3, 10)}
    rows = [f"{x},{cells.get(x, rate)}{other and ',' + rate}" for x, rate in rates.items()]
    Path("lab.csv").write_text("\n".join([heading + other, *rows]))


@pytest.mark.parametrize(
    ("cells", "other", "verdict"),
    [
        ({3: "NaN"}, "", "pass"),
        ({4: "NaN"}, "", "inconclusive"),
        ({9: ""}, "", "inconclusive"),
        ({9: "n/a"}, ",B", "inconclusive"),
        ({9: ""}, ",B", "pass"),
    ],
)
def test_a_row_with_no_rate_prevents_a_pass_unless_it_is_below_the_curve_or_anothers(
    compare, cells, other, verdict
):
    ratios("Eb/N0,A", cells, other)
    run = compare(*BPSK, channel="A")
    assert run["verdict"] == verdict
    assert ("no valid count" in str(run["reasons"])) == (verdict != "pass")
    assert run["results"]["columns"]["value"] == "A against Eb/N0"


def test_an_snr_in_a_stated_bandwidth_needs_no_link(compare):
    Path("bench.toml").write_text(
        '[dut]\ntransmit = "tx"\nreceive = "rx"\nsample_rate = 8000\nbit_rate = 300\n'
        'sample_format = "s16"\n[measure]\nnoise_bandwidth = "3 kHz"\n[limits]\ntarget = 0.1\n'
    )
    table(axis="SNR (dB)", offset=-10)
    by_snr = compare(*FRAMES)["results"]["required_db"]["value"]
    assert by_snr == pytest.approx(REQUIRED_DB - 10, abs=0.02)
    table(axis="dB", offset=-10)
    assert "--axis" in compare(*FRAMES)


def test_an_snr_in_a_stated_bandwidth_meets_the_links_theory(compare):
    table(axis="SNR (dB)", offset=-10 + 0.5)
    run = compare(*BPSK, *FRAMES, "link.symbol_rate=300", "measure.noise_bandwidth=3000")
    assert run["loss_db"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("headings", "reason"),
    [
        ("Eb/N0,PER theory,PER measured", "PER theory, PER measured; keep one"),
        ("Eb/N0,PER QPSK,PER 8PSK", "link.scheme chooses"),
        ("Eb/N0,PER 8PSK,PER BPSK", None),
    ],
)
def test_a_reference_of_several_curves_is_chosen_only_by_the_scheme(compare, headings, reason):
    table(offset=0.5)
    rows = [f"{x},{fer(x - 2)},{fer(x)}" for x in EBN0]
    Path("sheet.csv").write_text("\n".join([headings, *rows]))
    run = compare(*BPSK, *FRAMES, 'dut.theory="sheet.csv"', "limits.target=0.1")
    assert reason in run if reason else run["loss_db"] == pytest.approx(0.5, abs=0.03)


def test_a_budget_with_no_known_term_is_not_printed(cli):
    table(axis="level_dBm", offset=-120, rates=np.full(len(EBN0), 0.001))
    done = cli("compare", "lab.csv", "--set", "limits.target=0.1")
    assert "sensitivity" in done.out and "uncertaint" not in done.out
