import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link import Link
from instruments.files.inspection import inspect_file
from instruments.files.readers.error_rates import read_error_rates
from instruments.files.text import FileNote

EBN0 = np.array([2.0, 4, 6, 8, 12])
ERRORS, BITS = np.array([375, 250, 239, 191, 0]), np.array([10**4, 2 * 10**4, 10**5, 10**6, 10**7])
BER = ERRORS / BITS
QPSK = Link(scheme="qpsk")


def rows(form, order=1):
    """Each point, as {x} dB of Eb/N0 or {s} of Es/N0, with {e} errors in {n} bits: {p}."""
    columns = {"x": EBN0, "s": EBN0 + 3.0103, "e": ERRORS, "n": BITS, "p": BER}
    columns |= {"m": BITS / 1e6, "ppm": BER * 1e6, "ok": BITS - ERRORS, "share": 1 - BER}
    lines = [
        form.format(**{name: values[row] for name, values in columns.items()}) + "\n"
        for row in range(len(EBN0))
    ]
    return "".join(lines[::order])


COUNTED = {
    "plain": "ebn0_db,bits,errors\n" + rows("{x},{n},{e}"),
    "falling": "Eb/N0 (dB),Bit errors,Total bits,BER\n" + rows("{x},{e},{n},{p:.2e}", -1),
    "comment": "# QPSK, 2 Mb/s\n# EbNo errors bits\n" + rows("{x} {e} {n}"),
    "grouped": "Eb/No\tErrors\tBits\n" + rows("{x} dB\t{e}\t{n:,}"),
    "european": "Es/N0 [dB];Fehler;Bits;BER\n" + rows("{s};{e};{n};{p:.2E}").replace(".", ","),
    "both axes": "Es/N0 | Eb/N0 | bits | errors\n------|---|---|---\n"
    + rows("{s} | {x} | {n} | {e}"),
    "camel": "EbN0dB,numErrs,numBits,berEst\n" + rows("{x},{e},{n:.1e},{p}"),
    "blocks too": "EbNo [dB] |  BER |  BLER | bit errors | num bits | block errors | num blocks"
    " | runtime [s] |    status\n"
    + "-" * 60
    + "\n"
    + rows("{x} | {p:.4e} | 1.0e-01 | {e} | {n} | 10 | 100 | 0.1 |reached target bit errors"),
    "a run's own": "snr_db,snr_measured_db,bits,errors,ber,ber_low,ber_high,ber_predicted,status\n"
    + rows("{x},{s},{n},{e},{p},0.001,0.9,0.1,ok"),
}
RATIOS = {
    "plain": "Eb/N0,BER\n" + rows("{x},{p}"),
    "swapped": "BER\tEb/N0 (dB)\n" + rows("{p}\t{x}"),
    "with theory": "snr_db,ber_measured,ber_theory,ser\n" + rows("{s},{p},0.1,0.2"),
    "percent": "C/N (dB),BER (%)\n" + rows("{s},{p:.6%}"),
    "a bound": "Eb/N0,Bit error rate\n" + rows("{x},{p}").replace(",0.0\n", ",<1e-7\n"),
    "unnamed curve": "EbN0,my modem\n" + rows("{x},{p}"),
    "frames": "# ----------|---------||----|----|----|-----|-----||------|---\n"
    "#  Es/N0 | Eb/N0 ||  FRA |  BE |  FE |  BER |  FER || SIM_THR | ET/RT\n"
    "#   (dB) |  (dB) ||      |     |     |      |      ||  (Mb/s) | (hhmmss)\n"
    "# ----------|---------||----|----|----|-----|-----||------|---\n"
    + rows("  {s:.2f} | {x} || 100 | {e} | 10 | {p} | 1e-1 || 2.5 | 00h00'01")
    + "# End of the simulation.\n",
}


@pytest.mark.parametrize("layout", COUNTED)
def test_counts(saved, layout):
    rates = read_error_rates(path := saved(COUNTED[layout]))
    assert (rates.errors.tolist(), rates.bits.tolist()) == (ERRORS.tolist(), BITS.tolist())
    np.testing.assert_allclose(rates.snr_db(QPSK), EBN0 + 3.0103, atol=1e-4)
    assert inspect_file(path)["errors"] == ERRORS.sum()


@pytest.mark.parametrize("layout", RATIOS)
def test_ratios(saved, layout):
    rates = read_error_rates(saved(RATIOS[layout]))
    np.testing.assert_allclose(rates.ber, BER)
    np.testing.assert_allclose(rates.snr_db(QPSK), EBN0 + 3.0103, atol=1e-4)
    assert np.isnan(rates.bits[-1])


@pytest.mark.parametrize(
    "text",
    ["EbN0,BER,bits\n" + rows("{x},{p},{n}"), "EbN0,BER,errors\n" + rows("{x},{p},{e}")],
)
def test_the_missing_count_follows_from_the_ratio(saved, text):
    rates = read_error_rates(saved(text))
    assert (rates.errors[:4].tolist(), rates.bits[:4].tolist()) == (
        list(ERRORS[:4]),
        list(BITS[:4]),
    )


def test_bits_stated_above_the_table(saved):
    rates = read_error_rates(saved("# bits per point: 1e6\nEbN0,errors\n" + rows("{x},{e}")))
    assert rates.ber.tolist() == (ERRORS / 1e6).tolist()


@pytest.mark.parametrize("form", ["{x} {p}", "{p} {x}", "{x} {n} {e}", "{x} {e} {n} {p}"])
def test_an_unnamed_axis_is_asked_for_where_it_matters(saved, form):
    rates = read_error_rates(path := saved(rows(form)))
    assert rates.ber.tolist() == BER.tolist()
    assert rates.snr_db(Link(scheme="bpsk")).tolist() == EBN0.tolist()
    with pytest.raises(InputError, match="--axis"):
        rates.snr_db(QPSK)
    assert read_error_rates(path, axis="ebn0").snr_db(QPSK)[0] == pytest.approx(5.0103)


def test_at_baseband_snr_is_twice_es_over_n0(saved):
    rates = read_error_rates(saved("Es/N0,BER\n" + rows("{x},{p}")))
    assert rates.snr_db(Link(scheme="pam4"))[0] == pytest.approx(5.0103)


def test_two_axes_betray_another_scheme(saved):
    with pytest.warns(FileNote, match="imply 2 bits a symbol, and qam16 carries 4"):
        read_error_rates(saved(COUNTED["both axes"])).snr_db(Link(scheme="qam16"))


def test_a_point_out_of_sync_is_no_error_rate(saved):
    with pytest.warns(FileNote, match="line 7"):
        rates = read_error_rates(saved(COUNTED["a run's own"] + "0,3,1000,500,0.5,,,0.1,no-sync\n"))
    assert rates.errors.tolist() == ERRORS.tolist()


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (COUNTED["plain"] + "14,10,11\n", "line 7: .*more errors than bits"),
        (COUNTED["plain"] + "14,10,-1\n", "line 7: .*a count"),
        (COUNTED["plain"] + "14,10,0.5\n", "line 7: .*a count"),
        (COUNTED["falling"] + "0,10,100,0.001\n", "line 7: .*not errors over bits"),
        (RATIOS["plain"] + "14,1.5\n", r"line 7: .*outside 0\.\.1"),
        (RATIOS["plain"] + "14,1e-9x\n", "line 7: .*not a number"),
        ("EbN0,BER\n?0,0.1\n?1,0.05\n" + rows("{x},{p}"), "line 2: .*not a number"),
        ("EbN0 BER\n1 unlocked\n" + rows("{x} {p}"), "line 2: .*not a number"),
        (",BER\n0,0.1\n1,0.01\n2,0.001\n", "column 1 is not known to be an SNR"),
        ("EbN0,errors,bits/s\n" + rows("{x},{e},{n}"), "no bit error rates"),
        ("EbN0,SER\n" + rows("{x},{p}"), "no bit error rates"),
        ("EbN0,rx1,rx2\n" + rows("{x},{p},{p}"), "rx1, rx2.*--channel"),
    ],
    ids=range(12),
)
def test_refusals(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_error_rates(saved(text))


@pytest.mark.parametrize(
    ("heading", "first", "second"), [("unit", "A", "B"), ("temperature", "25", "70")]
)
def test_a_column_that_tells_curves_apart_names_them(tmp_path, heading, first, second):
    rows = [f"{name},{snr},{snr},1000" for name in (first, second) for snr in (6, 8)]
    path = tmp_path / "two.csv"
    path.write_text("\n".join([f"{heading},Eb/N0 (dB),errors,bits", *rows]))
    assert read_error_rates(path).curves == (f"{heading} {first}", f"{heading} {second}") * 2
    chosen = read_error_rates(path, channel=second)
    assert (chosen.axis_db.tolist(), chosen.curves) == ([6, 8], ())


def test_a_column_of_remarks_splits_no_curve(tmp_path):
    path = tmp_path / "one.csv"
    path.write_text("SNR,BER,who\n4,1e-2,me\n6,2e-3,me\n8,2e-4,you\n10,4e-6,you")
    assert read_error_rates(path).curves == ()


@pytest.mark.parametrize(
    "text",
    [
        "EbN0,Number of errors,Number of bits\n" + rows("{x},{e},{n}"),
        "EbN0,errors,Mbits\n" + rows("{x},{e},{m}"),
        "EbN0,BER (ppm),bits\n" + rows("{x},{ppm},{n}"),
        "EbN0,errors A,bits A,errors B,bits B\n" + rows("{x},1,10,{e},{n}"),
        "EbN0,bits,BER A,A errors,BER B,B errors\n" + rows("{x},{n},0,0,{p},{e}"),
        "EbN0,BER A,EbN0,BER B,bits B\n" + rows("{s},0.1,{x},{p},{n}"),
        "unit,EbN0,errors,bits\n" + rows("A,{x},1,10") + rows("B,{x},{e},{n}"),
        "Attenuation (dB),Rx power (dBm),EbN0,errors,bits\n" + rows("3,-90,{x},{e},{n}"),
        "\n".join(
            ",".join([name, *map(str, values)])
            for name, values in {"EbN0": EBN0, "errors": ERRORS, "bits": BITS}.items()
        ),
    ],
    ids=range(9),
)
@pytest.mark.filterwarnings("ignore:.*--channel is not used")
def test_headings_say_which_numbers_are_the_curves(saved, text):
    rates = read_error_rates(saved(text), channel="B")
    assert (rates.axis, rates.axis_db.tolist()) == ("ebn0", EBN0.tolist())
    assert (rates.errors.tolist(), rates.bits.tolist()) == (ERRORS.tolist(), BITS.tolist())


@pytest.mark.parametrize(
    "text",
    [
        "EbN0,frames,frame errors\n" + rows("{x},{n},{e}"),
        "EbN0,packets,errors\n" + rows("{x},{n},{e}"),
        "EbN0,Packets sent,Packets received,CRC errors\n" + rows("{x},{n},{ok},0"),
        "EbN0,sent,lost,PER (%)\n" + rows("{x},{n},{e},{p:%}"),
        "# frames: 1e9\nEbN0,BLER\n" + rows("{x},{p}"),
        "EbN0,code rate,Packet error rate\n" + rows("{x},0.5,{p}"),
        "EbN0,PDR\n" + rows("{x},{share}"),
        "snr_db,frames,frame_errors,fer,fer_low,fer_high,missing,corrupt,status\n"
        + rows("{x},{n},{e},{p},0.001,0.9,{e},0,ok").replace(",0,ok", ",1,ok", 1),
    ],
    ids=range(8),
)
def test_frames(saved, text):
    rates = read_error_rates(path := saved(text))
    assert rates.counts_frames and inspect_file(path)["kind"] == "fer"
    np.testing.assert_allclose(rates.ber, BER)


SIMULATED = """\
# Es/N0 | Eb/N0 |   FRA |   BE |  FE |      BER |      FER || SIM_THR |    ET/RT
#  (dB) |  (dB) |       |      |     |          |          ||  (Mb/s) | (hhmmss)
  -2.01 |  1.00 |  1234 | 1000 | 100 | 1.27e-02 | 8.10e-02 ||    1.20 | 00h00'01
  -1.01 |  2.00 | 56789 |  500 | 100 | 1.38e-04 | 1.76e-03 ||    1.30 | 00h00'09
  -0.01 |  3.00 | 90000 |    0 |   0 | 0.00e+00 | 0.00e+00 ||    1.30 | 00h00'14
"""


def test_a_coded_simulation_gives_bits_in_whole_frames_and_their_bursts(saved):
    rates = read_error_rates(path := saved(SIMULATED))
    assert (rates.axis, rates.bits.tolist()) == ("ebn0", [64 * 1234, 64 * 56789, 64 * 90000])
    assert rates.clumping[1] == pytest.approx(2 * 5 - 1, rel=0.01)
    for framed in (read_error_rates(path, frames=True), read_error_rates(path, channel="FER")):
        assert framed.counts_frames and framed.errors.tolist() == [100, 100, 0]
        assert framed.bits.tolist() == [1234, 56789, 90000]


@pytest.mark.parametrize(
    ("heading", "offset_db"),
    [("C/N0 (dB-Hz)", 60), ("CNo", 60), ("SNR [dBHz]", 60), ("SNR in 2.5 kHz (dB)", 26.0206)],
)
def test_a_density_is_converted_by_the_symbol_rate(saved, heading, offset_db):
    text = "".join(f"{x + offset_db},{p}\n" for x, p in zip(EBN0, BER, strict=True))
    with pytest.warns(FileNote, match="1 MBd"):
        snr_db = read_error_rates(saved(f"{heading},BER\n{text}")).snr_db(
            Link(scheme="bpsk", symbol_rate=1e6)
        )
    np.testing.assert_allclose(snr_db, EBN0, atol=1e-4)


@pytest.mark.parametrize(
    ("heading", "form", "reason"),
    [
        ("Attenuation (dB)", "{x}", "not known to be an SNR"),
        ("C/I (dB)", "{x}", "not known to be an SNR"),
        ("Noise power (dBm)", "-{x}", "not known to be an SNR"),
        ("Tx power (dBm)", "{x}", "not known to be an SNR"),
        ("OSNR (dB)", "{x}", "not known to be an SNR"),
        ("SNR margin (dB)", "{x}", "not known to be an SNR"),
        ("RSSI", "-{x}", "not known to be an SNR"),
        ("dB", "-10{x}", "not known to be an SNR"),
        ("Level (dBµV)", "{x}", "is a voltage"),
        ("power_dBm", "-{x}", "a power, not an SNR"),
    ],
)
def test_another_axis_is_never_taken_for_an_snr(saved, heading, form, reason):
    path = saved(f"{heading},BER\n" + rows(form + ",{p}"))
    for flags in ({}, {"columns": "1,2"}):
        with pytest.raises(InputError, match=reason):
            read_error_rates(path, **flags).snr_db(Link(scheme="bpsk"))


def test_vectors_saved_by_matlab_are_a_table(tmp_path):
    from scipy.io import savemat

    savemat(path := tmp_path / "a.mat", {"EbNoVec": EBN0, "ber": np.c_[BER / 2, BER], "M": 4})
    rates = read_error_rates(path, channel=2)
    assert (rates.axis, rates.ber.tolist()) == ("ebn0", BER.tolist())
    assert inspect_file(path)["channels"] == ["ber 1", "ber 2"]


def test_a_row_of_totals_is_left_out_and_named(saved):
    text = "unit,EbN0,errors,bits\n" + rows("A,{x},{e},{n}") + "Total,,1055,11130000\n"
    with pytest.warns(FileNote, match="line 7: a row of totals"):
        assert read_error_rates(saved(text)).errors.tolist() == ERRORS.tolist()


def test_a_first_row_with_no_count_does_not_hide_the_headings(saved):
    with pytest.warns(FileNote, match="line 2: a row with no valid count"):
        assert read_error_rates(saved("EbN0,BER\n1,\n" + rows("{x},{p}"))).axis == "ebn0"
