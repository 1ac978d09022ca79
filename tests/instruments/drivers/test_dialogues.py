"""Each driver's commands, letter for letter, with replies in the manuals' forms."""

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.errors import InstrumentError, InvalidReadingError
from instruments.roles import Gate
from instruments.transport.dm4_frames import Frame, encode
from tests.instruments.drivers.dialogue import dialogue

TRUEFORM = "Agilent Technologies,33522B,MY1,4.00-1.19-2.00-58-00"
MXA = "Agilent Technologies,N9020A,MY2,A.14.16"
SMBV = "Rohde&Schwarz,SMBV100B,1423.1003k02/1,5.30"
SERIAL_BERT = "Agilent Technologies,N4903B,MY3,7.60"
DSOX = "KEYSIGHT TECHNOLOGIES,DSO-X 3034T,MY4,07.50"
DS1054Z = "RIGOL TECHNOLOGIES,DS1054Z,DS1,00.04.03.SP1"

UNCOUPLE = "SOUR1:TRAC OFF | SOUR1:VOLT:COUP OFF"
LEVELS = f"{UNCOUPLE} | OUTP1:LOAD 50 | SOUR1:VOLT:UNIT VPP | SOUR1:VOLT:OFFS 0"
NO_MODES = f"""{UNCOUPLE}
    SOUR1:BURS:STAT OFF | SOUR1:SWE:STAT OFF | SOUR1:AM:STAT OFF | SOUR1:FM:STAT OFF
    SOUR1:PM:STAT OFF | SOUR1:FSK:STAT OFF | SOUR1:BPSK:STAT OFF | SOUR1:PWM:STAT OFF
    SOUR1:SUM:STAT OFF | SOUR1:FREQ:MODE CW | OUTP1:MODE NORM | OUTP1:POL NORM
    SOUR1:COMB:FEED NONE | SOUR1:FREQ:COUP OFF | SOUR1:RATE:COUP OFF
"""


def test_keysight_33500():
    text = f"""{NO_MODES}
        SOUR1:DATA:VOL:CLE | FORM:BORD SWAP | SOUR1:DATA:ARB:DAC MODEMBENCH,#264
        SOUR1:FUNC:ARB MODEMBENCH | SOUR1:FUNC ARB | SOUR1:FUNC:ARB:SRAT 1875200
        SOUR1:FUNC:ARB:FILT OFF | SOUR1:FUNC:ARB:ADV SRAT | SOUR1:FUNC:ARB:SYNC
        {LEVELS}
        SOUR1:VOLT 0.12345 | SOUR1:VOLT? -> +1.235000000000000E-01
        {LEVELS} | SOUR1:VOLT? -> +1.235E-01
        OUTP1 ON | OUTP1? -> 1
        {NO_MODES} SOUR1:FUNC NOIS | SOUR1:FUNC:NOIS:BAND 2000000
    """
    with dialogue("keysight-33500", TRUEFORM, text) as (generator, uploads):
        generator.load(np.tile([-1, 0, 0.5, 1], 8), 1875200)
        assert generator.set_level(0.12345) == 0.1235
        generator.output(True)
        generator.gaussian(2e6)
    assert uploads == [bytes.fromhex("0180 0000 0040 ff7f") * 8]


def test_a_level_is_never_rounded_up_past_its_limit():
    text = f"{LEVELS} | SOUR1:VOLT 1.234"
    with dialogue("keysight-33500", TRUEFORM, text, max_vpp=1.23456) as (generator, _):
        assert generator.set_level(1.23456) == 1.234


def test_a_model_without_waveforms_is_no_generator_unless_upgraded():
    identity = TRUEFORM.replace("33522B", "33510B")
    with pytest.raises(InputError, match="max_points"), dialogue("keysight-33500", identity, ""):
        pass
    with dialogue("keysight-33500", identity, "", max_points=10**6) as (generator, _):
        assert generator.limits.max_points == 10**6


def test_an_output_that_stays_on_is_noticed():
    with (
        dialogue("keysight-33500", TRUEFORM, "OUTP1 OFF | OUTP1? -> 1") as (generator, _),
        pytest.raises(InstrumentError, match="did not switch"),
    ):
        generator.make_safe()


def test_rigol_dg1000z_leaves_no_packet_under_eight_points():
    no_modes = """
        :SOUR1:TRACK OFF | :COUP OFF | :SOUR2:BURS:STAT OFF | :SOUR2:SWE:STAT OFF
        :SOUR2:MOD:STAT OFF | :SOUR2:SUM:STAT OFF | :OUTP2:MODE NORM | :OUTP2:POL NORM
    """
    text = f"""{no_modes}
        :SOUR2:FUNC:ARB:MODE SRATE
        :SOUR2:TRAC:DATA:DAC16 VOLATILE,CON,#48196 | :SOUR2:TRAC:DATA:DAC16 VOLATILE,END,#48196
        :SOUR2:FUNC:ARB:SRAT 12345678 | :SOUR2:FUNC:ARB:SRAT? -> 1.234568E+07 | :SOUR2:PHAS:SYNC
        :SOUR1:TRACK OFF | :COUP OFF
        :OUTP2:IMP 50 | :SOUR2:VOLT:UNIT VPP | :SOUR2:VOLT:OFFS 0 | SOUR2:VOLT 2
        {no_modes} :SOUR2:FUNC NOIS | OUTP2 OFF | OUTP2? -> OFF
    """
    identity = "Rigol Technologies,DG1062Z,DG1,03.01.12"
    with dialogue("rigol-dg1000z", identity, text, role="noise_source") as (source, uploads):
        source.load(np.tile([-1, 1], 4098), 12345678)
        source.set_level(2)
        source.gaussian(1e6)
        source.output(False)
    assert b"".join(uploads) == bytes.fromhex("0000 ff3f") * 4098


X_SELECT = """
    :INST:SEL SA | :POW:ATT? -> 20 | :CONF:{} | :POW:ATT? -> 10 | :POW:ATT 20 | :INP:COUP? -> {}
    :FREQ:OFFS 0 | :FEED:AREF OFF | :CORR:IMP 50
    :CORR:SA:GAIN? -> 2.0E+01 | :CORR:SA:GAIN 0 | :CORR:CSET:ALL? -> 0
    :INIT:CONT OFF | :FORM {} | :UNIT:POW DBM
"""
X_READ = ":STAT:QUES:INT? -> 16 | {} | :STAT:QUES:INT? -> 0 | :STAT:QUES:INT:COND? -> 4096"


def test_keysight_x_series():
    text = f"""{X_SELECT.format("CHP", "AC", "ASC")}
        :FREQ:CENT 70000123 | :CHP:BAND:INT 2000 | :CHP:FREQ:SPAN 2000
        :CHP:AVER:COUN 10 | :CHP:AVER ON | :CHP:SWE:TIME? -> 1.0E-02
        {X_READ.format(":READ:CHP? -> -1.599480E+01,-4.900511E+01")}
        {X_SELECT.format("SAN", "DC", "REAL,64")} :DISP:WIND:TRAC:Y:RLEV:OFFS? -> 0
        :FREQ:STAR 1000 | :FREQ:STOP 2000 | :FREQ:STAR 1000 | :SWE:POIN 2
        :BAND:RES 2000 | :BAND:RES? -> 2.0E+03
        :DET:TRAC1 AVER | :AVER:TYPE RMS | :TRAC1:TYPE AVER | :FORM:BORD SWAP | :AVER:COUN 5
        :SWE:TIME? -> 1.0E-03 | {X_READ.format(":READ:SAN1? -> BLOCK")}
    """
    pairs = np.array([1000, -50, 2000, 9.91e37], "<f8").tobytes()
    with dialogue("keysight-x-series", MXA, text, pairs) as (analyzer, _):
        assert analyzer.channel_power(69999123, 70001123, 10) == -15.9948
        trace = analyzer.trace(1000, 2000, 2, 5)
    np.testing.assert_array_equal([trace.frequency, trace.level_dbm], [[1e3, 2e3], [-50, np.nan]])


@pytest.mark.parametrize("points", [501, 5001])
def test_keysight_x_series_takes_the_ccdfs_step_from_its_length(points):
    percent = 100 * np.exp(-(10 ** (np.linspace(0, 50, points) / 10)))
    text = f"""
        {X_SELECT.format("PST", "DC", "ASC")}
        :FREQ:CENT 1000000 | :PST:BAND 10000 | :PST:COUN 100000
        {X_READ.format(":READ:PST1? -> -30.0,36.8,3.6,6.6,8.4,9.6,9.91E37,9.91E37,10.6,100000")}
        :FETC:PST2? -> {",".join(f"{each:.6E}" for each in percent)}
    """
    keys = {"role": "apd_meter", "options": {"apd": "ccdf"}}
    with dialogue("keysight-x-series", MXA, text, **keys) as (meter, _):
        meter.tune(1e6, 1e4)
        apd = meter.measure_apd(100_000, -60, 0)
    assert apd.exceedance(-30 + 6.63) == pytest.approx(0.01, rel=0.02)


def test_rs_fsw():
    sweep = """
        :INIT:CONT OFF | :UNIT:POW DBM | :FREQ:STAR 0 | :FREQ:STOP 1000000 | :FREQ:STAR 0
        :SWE:POIN {} | :BAND:RES {} | :DISP:TRAC:MODE AVER | :DET RMS | :AVER:TYPE POW
        :BAND:VID:AUTO ON | :SWE:TIME:AUTO ON | :SWE:COUN 100 | :SWE:DUR? -> 0.004
        :STAT:QUES:POW? -> 0 | :INIT | *OPC? -> 1 | :STAT:QUES:POW? -> 2 | :STAT:QUES:POW:COND? -> 2
    """
    select = """
        :INST:SEL SAN | :INP:SEL RF | :INP:IMP 50 | :FREQ:OFFS 0 | :TRIG:SOUR IMM
        :DISP:TRAC:Y:RLEV:OFFS? -> 0 | *OPT? -> B25,K54 | :CORR:TRAN:ACT? -> 'Horn 2','Cable'
        :CORR:TRAN:SEL 'Horn 2' | :CORR:TRAN OFF | :CORR:TRAN:SEL 'Cable' | :CORR:TRAN OFF
        :INP:COUP? -> DC | :INP:ATT? -> 10 | :DISP:TRAC:Y:RLEV? -> 0 | :SWE:EGAT OFF
        :BAND:TYPE NORM | :CALC:MATH:STAT OFF | :DISP:TRAC:SMO OFF | :POW:NCOR OFF
    """
    text = f"""{select}
        :CALC:MARK:FUNC:POW:SEL CPOW | :CALC:MARK:FUNC:POW:MODE WRIT
        :CALC:MARK:FUNC:POW:RES:PHZ OFF | :POW:ACH:ACP 0 | :POW:ACH:FILT:ALL OFF | :POW:HSP OFF
        :POW:TRAC 1 | :POW:ACH:BWID 1000000
        {sweep.format(1001, 2000)} :CALC:MARK:FUNC:POW:RES? CPOW -> -20.25
        {select} :CALC:MARK:FUNC:POW OFF | :FORM REAL,32 {sweep.format(101, 20000)}
        :TRAC:DATA? TRACE1 -> BLOCK
    """
    levels = np.arange(-101, 0, dtype="<f4")
    identity = "Rohde&Schwarz,FSW-26,1312.8000K26/1,5.00"
    with dialogue("rs-fsw", identity, text, levels.tobytes()) as (analyzer, _):
        assert analyzer.channel_power(0, 1e6) == -20.25
        trace = analyzer.trace(0, 1e6, 101)
    assert (trace.frequency[1], trace.level_dbm[1], trace.noise_bandwidth) == (1e4, -100, 21300)


RS_SELECT = """
    BERT:STAT OFF | BERT:SET:TYPE PRBS15 | BERT:SET:DATA:POL NORM
    BERT:SET:DEN OFF | BERT:SET:IGN OFF | BERT:SET:REST:STAT OFF
    SOUR:INP:USER1:SIGN? -> BERCLKIN
    SOUR:INP:USER1:SIGN? -> BERCLKIN | SOUR:INP:USER2:SIGN? -> BERDATIN
"""
RS_START = """
    BERT:STAT OFF | BERT:TRIG:MODE SING | BERT:TRIG:SOUR INT | BERT:SET:MCO {} | BERT:SET:MERR {}
    BERT:STAT ON | BERT:TRIG:IMM
"""


def test_a_count_past_32_bits_is_gathered_over_several_gates():
    text = f"""{RS_SELECT}
        {RS_START.format(4294967295, 100)} BERT:RES? -> 4294967295,7,5E-4,1,1,1,1
        {RS_START.format(4294967295, 93)} BERT:RES? -> 12,0,0,0,1,1,1
        BERT:RES? -> "4294967295,2,5E-4,1,1,1,1"
        {RS_START.format(1410065410, 91)} BERT:RES? -> 1410065410,1,5E-4,1,1,1,1
    """
    with dialogue("rs-bert", SMBV, text) as (counter, _):
        counter.expect("prbs15", 1e6)
        assert counter.count(10**10, 100) == Gate(10**10, 10)


@pytest.mark.parametrize(
    ("reply", "outcome"),
    [
        ("500,250,0.5,0,1,1,0", "no-sync"),
        ("1000,0,0,1,1,0,1", "no-sync"),
        ("900,1,0,1,1,1,1", "cut-short"),
        ("1000,9.91E37,0,1,1,1,1", InvalidReadingError),
        ("1000,1,0,1,1,1,9.91E37", InvalidReadingError),
        ("1000,1001,0,1,1,1,1", InvalidReadingError),
    ],
)
def test_a_spoiled_gate_is_no_count(reply, outcome):
    text = f"{RS_SELECT} {RS_START.format(1000, 1000)} BERT:RES? -> {reply}"
    with dialogue("rs-bert", SMBV, text) as (counter, _):
        counter.expect("prbs15", 1e6)
        if isinstance(outcome, str):
            assert counter.count(1000).fault == outcome
        else:
            with pytest.raises(outcome):
                counter.count(1000)


def test_the_smbv100b_takes_its_inputs_on_user_connectors():
    text = """
        BERT:STAT OFF | BERT:SET:TYPE PRBS9 | BERT:SET:DATA:POL NORM | BERT:SET:DEN OFF
        BERT:SET:IGN OFF | BERT:SET:REST:STAT OFF
        SOUR:INP:USER2:DIR INP | SOUR:INP:USER2:SIGN BERCLKIN
        SOUR:INP:USER4:DIR INP | SOUR:INP:USER4:SIGN BERDATIN
        SOUR:INP:USER:CLOC:SLOP NEG | SOUR:INP:USER:CLOC:LEV 1.4 | SOUR:INP:USER:PULM:LEV 1.4
    """
    keys = {"clock_input": 2, "data_input": 4, "clock_edge": "falling", "threshold": "1.4 V"}
    with dialogue("rs-bert", SMBV, text, **keys) as (counter, _):
        counter.expect("prbs9", 1e6)


def test_older_rs_models_have_their_own_trigger():
    text = """
        BERT:STAT OFF | BERT:SET:TYPE PRBS9 | BERT:SET:DATA:POL INV | BERT:SET:DEN OFF
        BERT:SET:IGN OFF | BERT:SET:REST:STAT OFF | BERT:SET:CLOC:POL FALL | INP:BERT:THR 1.4
        BERT:STAT OFF | BERT:SEQ SING | TRIG:BERT:SOUR INT
        BERT:SET:MCO 1000 | BERT:SET:MERR 4294967295
        BERT:STAT ON | TRIG:BERT:IMM
        BERT:RES? -> 0,0,0,0,1,1,0 | BERT:RES? -> 1000,0,0,1,1,1,1
    """
    keys = {"inverted": True, "clock_edge": "falling", "threshold": "1.4 V"}
    with dialogue("rs-bert", "Rohde&Schwarz,AFQ100A,1,2", text, **keys) as (counter, _):
        counter.expect("prbs9", 1e6)
        assert counter.synchronise()


@pytest.mark.parametrize(("lost", "gate"), [(0, Gate(6 * 10**8, 120)), (1, Gate(0, 0, "no-sync"))])
def test_agilent_bert_ends_its_gate_at_enough_errors(lost, gate):
    poll = """
        :SENS1:GATE:STAT? -> 1 | :STAT:QUES:COND? -> 0
        :FETC:SENS2:BCO? -> {} | :FETC:SENS1:ECO? -> {}
    """
    text = f"""
        :SENS1:GATE:STAT 0 | :SENS1:PATT:SEL PRBS31
        :INP1:POL INV | :SENS2:VOLT:EDGE POS | :SENS1:VOLT:ZOTH -1.3 | :SENS1:SYNC ON
        :STAT:QUES:COND? -> 1 | :STAT:QUES:COND? -> 32 | :STAT:QUES:COND? -> 1024
        :STAT:QUES:COND? -> 0
        :SENS1:GATE:STAT 0 | :SENS1:GATE:MODE SING | :SENS1:GATE:MANN TIME
        :SENS1:GATE:PER:TIME 3 | :SENS1:GATE:STAT 1
        {poll.format("9.91E+37", "9.91E+37")} {poll.format("5.0E+08", "1.01E+02")}
        :SENS1:GATE:STAT 0 | :FETC:SENS1:LOSS:SYNC? -> {lost}
        {"" if lost else ":FETC:SENS2:BCO? -> 6.0E+08 | :FETC:SENS1:ECO? -> 1.2E+02"}
    """
    keys = {"inverted": True, "clock_edge": "rising", "threshold": -1.3}
    with dialogue("agilent-bert", SERIAL_BERT, text, **keys) as (counter, _):
        counter.expect("prbs31", 1e9)
        assert counter.count(25 * 10**8, 100) == gate


def infiniivision(codes):
    text = """
        :CHAN2:DISP ON | :CHAN2:PROB 1 | :CHAN2:COUP DC | :CHAN2:OFFS 0
        :CHAN2:INV OFF | :CHAN2:UNIT VOLT | :CHAN2:BWL OFF
        :TIM:MODE MAIN | :ACQ:TYPE NORM | :ACQ:MODE RTIM | :TRIG:SWE AUTO
        :TIM:RANG 0.0001 | :DIG CHAN2
        :WAV:SOUR CHAN2 | :WAV:FORM WORD | :WAV:BYT LSBF | :WAV:UNS 1 | :WAV:POIN:MODE RAW
        :WAV:POIN 100 | :WAV:PRE? -> +1,+0,+80,+1,+1.25E-06,-5.0E-05,+0,+1.0E-04,+5.0E-01,+32768
        :WAV:POIN 200 | :WAV:PRE? -> +1,+0,+160,+1,+6.25E-07,-5.0E-05,+0,+1.0E-04,+5.0E-01,+32768
        :WAV:DATA? -> BLOCK
    """
    block = np.resize(np.array(codes, "<u2"), 160).tobytes()
    with dialogue("keysight-infiniivision", DSOX, text, block, channel=2) as (scope, _):
        return scope.capture(100, 1e6)


def test_keysight_infiniivision():
    capture = infiniivision([32768, 42768, 2768])
    np.testing.assert_allclose(capture.volts[:3], [0.5, 1.5, -2.5])
    assert (capture.sample_rate, capture.clipped) == (1.6e6, False)
    assert all(infiniivision([32768, code]).clipped for code in (0x0001, 0x0100, 0xFF00, 0xFFFF))
    with pytest.raises(InvalidReadingError, match="hole"):
        infiniivision([32768, 0])


def test_a_range_that_is_rounded_down_is_set_a_step_higher():
    text = """
        :CHAN1:DISP ON | :CHAN1:PROB 1 | :CHAN1:COUP DC | :CHAN1:OFFS 0
        :CHAN1:INV OFF | :CHAN1:UNIT VOLT | :CHAN1:BWL OFF
        :CHAN1:SCAL 0.13 | :CHAN1:SCAL? -> +1.0E-01 | :CHAN1:SCAL 0.2
    """
    with dialogue("keysight-infiniivision", DSOX, text) as (scope, _):
        assert scope.set_range(1) == 1.6


def test_rigol_ds1000z_reads_deep_memory_in_chunks():
    text = """
        :CHAN1:DISP ON | :CHAN1:PROB 1 | :CHAN1:VERN ON | :CHAN1:COUP DC | :CHAN1:OFFS 0
        :CHAN1:INV OFF | :CHAN1:UNIT VOLT | :CHAN1:BWL OFF | :CHAN1:SCAL 0.25
        :CHAN1:DISP ON | :CHAN1:PROB 1 | :CHAN1:VERN ON | :CHAN1:COUP DC | :CHAN1:OFFS 0
        :CHAN1:INV OFF | :CHAN1:UNIT VOLT | :CHAN1:BWL OFF
        :CHAN1:DISP ON | :CHAN2:DISP OFF | :CHAN3:DISP OFF | :CHAN4:DISP OFF
        :TRIG:MODE EDGE | :TRIG:EDG:SOUR CHAN1
        :RUN | :TIM:MODE MAIN | :ACQ:TYPE NORM | :ACQ:MDEP 1200000
        :TIM:SCAL 0.02 | :ACQ:SRAT? -> 5.000000e+06 | :TRIG:STAT? -> STOP | :TRIG:STAT? -> AUTO
        :SING | :TRIG:STAT? -> WAIT | :TFOR | :TRIG:STAT? -> TD | :TRIG:STAT? -> STOP
        :WAV:SOUR CHAN1 | :WAV:MODE RAW | :WAV:FORM BYTE
        :WAV:PRE? -> 0,2,1200000,1,2.000000e-07,-1.2e-01,0,1.000000e-02,-20,127
        :WAV:STAR 1 | :WAV:STOP 250000 | :WAV:DATA? -> BLOCK
        :WAV:STAR 250001 | :WAV:STOP 300000 | :WAV:DATA? -> BLOCK
    """
    blocks = bytes([107]) * 250_000, bytes([10]) * 49_999 + bytes([255])
    with dialogue("rigol-ds1000z", DS1054Z, text, *blocks) as (scope, _):
        assert scope.set_range(2) == 2
        capture = scope.capture(240_000, 4e6)
    np.testing.assert_allclose(capture.volts[[249_999, 250_000, -1]], [0, -0.97, 1.48])
    assert (capture.volts.size, capture.sample_rate, capture.clipped) == (300_000, 5e6, True)


def test_keysight_j7211():
    text = "ATT 005 | ATT? -> 5 | ATT 100 | ATT? -> 60"
    with dialogue("keysight-j7211", "Agilent Technologies,J7211C,MY5,1.0", text) as (pad, _):
        assert pad.set_attenuation(5.4) == 5
        with pytest.raises(InputError, match="outside 0 to 100 dB"):
            pad.set_attenuation(101)
        with pytest.raises(InstrumentError, match="100 dB was taken as 60"):
            pad.make_safe()


def test_minicircuits_rcdat():
    text = ":SETATT=12.75 -> 1 | :ATT? -> 12.75 | :SETATT=90 -> 2"
    with dialogue("minicircuits-rcdat", "MN=RCDAT-6000-90", text) as (pad, _):
        assert pad.set_attenuation(12.7) == 12.75
        with pytest.raises(InstrumentError, match="':SETATT=90' was refused"):
            pad.make_safe()


def dm4(read):
    above, crossings = [*range(930, -1, -31)], [3] * 31
    tuning = [("STOP", []), ("TUNE,70000123,10000", [70000123, 12000, 20e6])]
    steps = [
        *[("ID", ["Acme", "DM-4", 1, 1])] * 2,
        *tuning * 2,
        ("RANGE,-120,3", np.arange(-119.5, -29, 3)),
        ("START,1000", []),
        ("STATUS", [1, 400]),
        ("STATUS", [0, 1000]),
        ("READ", read(above, crossings)),
    ]
    lines = []
    for number, (request, reply) in enumerate(steps):
        verb, *fields = request.split(",")
        pair = Frame(number, verb, tuple(fields)), Frame(number, verb, tuple(map(str, reply)))
        lines.append(" -> ".join(map(encode, pair)))
    with dialogue("dm4", "", "\n".join(lines)) as (meter, _):
        meter.tune(70000123, 1e4)
        return meter.measure_apd(1000, -120, -30)


def test_dm4_gives_the_calibrated_levels_and_the_crossing_rates():
    apd = dm4(lambda above, crossings: [1000, 2, *above, *crossings])
    assert (apd.levels_db[0], apd.probability[0], apd.crossing_rates[0]) == (-119.5, 0.93, 60e3)
    assert (apd.samples, apd.bandwidth, apd.overloaded) == (1000, 12000, True)


def test_dm4_refuses_counts_that_cannot_be():
    with pytest.raises(InstrumentError, match="impossible counts"):
        dm4(lambda above, crossings: [1000, 0, *above[::-1], *crossings])
    with pytest.raises(InstrumentError, match="999 of 1000"):
        dm4(lambda above, crossings: [999, 0, *above, *crossings])
