"""All that was sent is right, wrong or lost, and a run shows that it can see errors."""

import numpy as np
import pytest

from instruments.derived.data_port import PortOptions
from tests.verdicts.modems import (
    AT_1E3,
    BITS,
    FRAME_BYTES,
    FRAMES,
    THEORY,
    BlockCoded,
    receive,
    receive_frames,
    transmit,
)

SPECIFIED = {"limits.target": 1e-3, "limits.max_required_db": AT_1E3 + 1}


def reasons(run):
    return "; ".join(run.record.reasons)


def spoiling(change):
    return {"dut.receive": lambda samples: change(receive(samples))}


@pytest.mark.parametrize(
    ("procedure", "keys"),
    [
        ("pass-fail", {}),
        ("ber-curve", {"measure.bits": 20_000, "measure.snr": [6, 8]}),  # less than a batch
        ("soak", {"procedure.soak.duration": 30, "measure.snr": [12]}),
    ],
)
def test_lost_bits_count_even_if_the_count_ends_inside_a_batch(run, procedure, keys):
    dropping = spoiling(lambda bits: bits[np.arange(len(bits)) % 10_000 < 6000])
    found = run(procedure, BITS | dropping | keys, "[limits]\ntarget=1e-3\nmax_required_db=7.8")
    assert found.verdict != "pass" and set(found.points.status) == {"lost-bits"}


def test_an_output_that_is_inverted_now_and_then_does_not_pass(run):
    flipping = spoiling(lambda bits: bits ^ (np.arange(len(bits)) % 30_000 >= 21_000))
    found = run("ber-curve", BITS | SPECIFIED | flipping)
    assert found.verdict == "inconclusive" and "changed their phase" in reasons(found)


def test_an_inversion_that_the_checker_removed_is_stated(run):
    found = run("ber-curve", BITS | SPECIFIED | spoiling(lambda bits: 1 - bits))
    assert (found.verdict, found.results["data_phase"].value) == ("pass", "inverted")


@pytest.mark.parametrize(("most", "verdict"), [(None, "inconclusive"), (1, "fail"), (1000, "pass")])
def test_slips_need_a_limit_that_allows_them(run, most, verdict):
    slipping = spoiling(lambda bits: bits[np.arange(len(bits)) % 50_000 != 25_000])
    allowed = {"limits.max_slips": most} if most else {}
    assert run("ber-curve", BITS | SPECIFIED | slipping | allowed).verdict == verdict


@pytest.mark.parametrize(("most", "verdict"), [(None, "inconclusive"), (1, "fail"), (1e5, "pass")])
def test_false_frames_need_a_limit_that_allows_them(run, most, verdict):
    rng = np.random.default_rng(1)

    def inventing(samples):
        return [each for f in receive_frames(samples) for each in (f, rng.bytes(FRAME_BYTES))]

    keys = FRAMES | {"limits.target": 0.1, "limits.max_required_db": 8}
    assert run("ber-curve", keys, snr="6,7,8").verdict == "pass"
    keys |= {"dut.receive": inventing} | ({"limits.max_false_frames": most} if most else {})
    assert run("ber-curve", keys, snr="6,7,8").verdict == verdict


@pytest.mark.parametrize(
    ("procedure", "snr"), [("ber-curve", "-20:10:10"), ("ber-curve", "7,8"), ("pass-fail", None)]
)
def test_a_dut_that_ignores_its_input_fails(run, tmp_path, procedure, snr):
    bits = np.random.default_rng(1).integers(2, size=50_000, dtype=np.uint8)
    bits.tofile(tmp_path / "data.bin")
    transmit(bits).tofile(tmp_path / "signal.cf32")
    keys = {key: value for key, value in BITS.items() if key != "dut.transmit"}
    keys |= {"dut.recording": "signal.cf32", "dut.recording_data": "data.bin"}
    keys |= SPECIFIED | {"dut.receive": lambda samples: bits, "measure.bits": 200_000}
    found = run(procedure, keys, snr=snr)
    assert found.verdict == "fail" and "depend on its input" in reasons(found)


def test_a_soak_feeds_one_receiver_without_a_break(run):
    dying = spoiling(lambda bits: np.where(np.arange(len(bits)) < 62_000, bits, 0))
    keys = BITS | {"procedure.soak.max_ber": 1e-4}
    sound = run("soak", keys, snr=13)
    assert sound.verdict == "pass" and "unbroken" not in repr(sound)
    found = run("soak", keys | dying, snr=13)
    assert found.verdict == "fail"
    assert found.results["availability"].value == pytest.approx(62 / 600, abs=0.01)


def test_a_soak_of_two_stretches_does_not_take_their_scatter_for_clusters(run):
    keys = BITS | {"procedure.soak": {"duration": 100, "min_availability": 0, "max_ber": 4e-4}}
    for seed in range(5):  # the true BER is 1.9e-4
        assert run("soak", keys, snr=8, seed=seed).verdict == "pass"


def test_a_soak_that_cannot_be_fed_in_one_piece_says_so_beside_its_verdict(run, monkeypatch):
    monkeypatch.setattr("procedures.benches.batches.arithmetic._MOST_UNBROKEN_SAMPLES", 100_000)
    lengths = []
    watching = spoiling(lambda bits: lengths.append(len(bits)) or bits)
    found = run("soak", BITS | watching | {"procedure.soak.max_ber": 1e-4}, snr=13)
    assert found.verdict == "pass" and "longest unbroken time" in repr(found)
    assert found.results["unbroken_s"].value <= max(lengths) / 1000 < 600


def test_printed_bits_mean_the_same_from_a_program_and_from_a_port(run):
    def printing(samples):
        return " ".join(map(str, receive(samples))).encode() + b"\n"

    assert PortOptions(data="bits").unpack(b"1 0 1 1\n").tolist() == [1, 0, 1, 1]
    assert run("ber-curve", BITS | SPECIFIED | {"dut.receive": printing}).verdict == "pass"


def test_a_code_is_not_described_by_an_uncoded_theory(run):
    keys = BlockCoded(256, 8).keys | THEORY | {"limits.target": 1e-3, "measure.bits": 10**6}
    for procedure in "ber-curve", "pass-fail":
        found = run(procedure, keys)
        assert found.verdict == "inconclusive" and "describe the code" in reasons(found)
    assert run("ber-curve", keys | {"limits.min_loss_db": -5}).verdict == "pass"


def test_a_dut_that_loses_every_frame_is_not_better_than_theory(run):
    found = run("ber-curve", FRAMES | THEORY | {"limits.target": 0.1}, snr=-60)
    assert found.verdict != "pass" and "better_than_theory_db" not in found.results


GOOD_ROWS = "Eb/N0,errors,bits\n4,1250,100000\n6,2390,1000000\n8,1910,10000000\n"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (GOOD_ROWS, ""),
        (GOOD_ROWS + "0,0,0\n", ""),
        (GOOD_ROWS + "10,0,0\n", "no valid count at 10"),
        ("Eb/N0,errors,bits\n4,0,100000\n6,0,100000\n", "no count has an error"),
        ("Eb/N0,errors,bits,slips\n6,2390,1000000,0\n8,1910,10000000,9\n", "slipped"),
        ("Eb/N0,errors,bits,lost_bits\n6,2390,1000000,0\n8,1910,10000000,90000\n", "leaves out"),
    ],
)
def test_a_table_meets_the_same_rules(run, tmp_path, table, cause):
    (tmp_path / "table.csv").write_text(table, encoding="utf-8")
    keys = THEORY | {"dut.theory": "none", "procedure.compare.file": "table.csv"}
    found = run("compare", keys | SPECIFIED)
    assert found.verdict == ("inconclusive" if cause else "pass") and cause in reasons(found)


def verdicts_on_a_code(run, size, corrected, beyond_db, seeds):
    dut = BlockCoded(size, corrected)
    limits = {"limits.target": 1e-3, "limits.max_required_db": dut.required_db(1e-3) - beyond_db}
    return [run("pass-fail", dut.keys | limits, seed=seed).verdict for seed in range(seeds)]


def test_pass_fail_does_not_pass_a_code_before_its_first_burst(run):
    assert "pass" not in verdicts_on_a_code(run, 256, 8, 0.3, seeds=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "corrected", "beyond_db", "wrong", "seeds"),
    [(256, 8, 0.2, "pass", 200), (2048, 64, 0.2, "pass", 200), (256, 8, -0.2, "fail", 40)],
)
def test_pass_fail_keeps_its_risk_on_a_block_code(run, size, corrected, beyond_db, wrong, seeds):
    verdicts = verdicts_on_a_code(run, size, corrected, beyond_db, seeds)
    assert verdicts.count(wrong) <= 0.05 * seeds
    assert verdicts.count("inconclusive") <= seeds / 4
