import json

import pytest

pytestmark = pytest.mark.usefixtures("here")

BPSK = "--set", "link.scheme=bpsk", "--axis", "ebn0"
RS = "--set", "link.code=reed-solomon"


def rows(cli, *words):
    done = cli(*words, "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_a_coded_curve_has_round_steps_and_only_a_ber(cli):
    found = rows(cli, "predict", *BPSK, *RS)
    assert set(found[0]) == {"ebn0_db", "ber", "method"}
    assert found[0]["ber"] > 0.04
    assert found[-1]["ber"] < 1e-9
    assert {round(10 * row["ebn0_db"], 6) % 1 for row in found} == {0}


def test_a_count_is_of_information_bits(cli):
    (counted,) = rows(cli, "simulate", *BPSK, *RS, "--snr", "5.4", "--bits", "1e6", "--seed", "1")
    (predicted,) = rows(cli, "predict", *BPSK, *RS, "--snr", "5.4")
    assert counted["ber"] == pytest.approx(predicted["ber"], rel=0.3)
    assert "ser" not in counted


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (("predict", "--eye"), "--eye is of the channel's own"),
        (("predict", "--target", "1e-3", "--of", "ser"), "no ser"),
        (("simulate", "--method", "importance-sampling"), "does not hold for a coded link"),
    ],
)
def test_nothing_ignores_the_code(cli, words, reason):
    done = cli(*words, *BPSK, *RS)
    assert done.status == 2
    assert reason in " ".join(done.err.split())


@pytest.mark.slow
def test_an_interleaver_pays_in_a_sites_bursts(cli):
    def level(depth, *more):
        code = (
            "--set",
            "link.samples_per_symbol=2",
            "--set",
            f"link.code=[{{kind='reed-solomon', depth={depth}}}]",
        )
        words = "apd", "predict", "example:class-a", *BPSK, *code, "--target", "1e-4"
        return rows(cli, *words, *more)[0]["level_db"]

    assert level(1) == level(8)
    assert level(1, "--duration", "500 us") > level(8, "--duration", "500 us") + 0.5
