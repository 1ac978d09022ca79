import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.config import Config, load_config, packaged_file
from bench.config.config import parse_overrides
from bench.execution.procedure_catalogue import find_procedure, procedure_names
from dsp.channel.element import Element
from dsp.errors import InputError
from dsp.modulation.schemes import all_schemes
from dsp.noise.models import Noise

pytestmark = pytest.mark.usefixtures("here")

PLAIN = '[bench]\ntitle = "Réglage"\n\n[link]\nscheme = "qam16"\nsymbol_rate = "2 MHz"\n'


def loaded(text, *overrides, **flags):
    Path("bench.toml").write_text(text, encoding="utf-8")
    return load_config(None, overrides, **flags)


def test_the_packaged_file_spells_out_the_defaults():
    assert load_config().table() == Config().table() == loaded("").table()


def test_what_the_packaged_file_shows_in_comments_is_valid():
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", packaged_file().read_text(encoding="utf-8"))
    config = loaded(text)
    assert config.instruments["generator"].max_vpp == 2.0
    assert len(config.link.channel) == 1
    assert config.measure.sweep.values[-1] == 0.1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, line_end):
    Path("saved.toml").write_bytes(PLAIN.replace("\n", line_end).encode(encoding))
    assert load_config("saved.toml").table() == loaded(PLAIN).table()


def test_flags_beat_overrides_which_beat_the_file():
    config = loaded(PLAIN, "link.symbol_rate=3 MHz", "bench.seed=5", seed=0, snr="10:14:2")
    assert (config.link.scheme, config.link.symbol_rate) == ("qam16", 3e6)
    assert (config.bench.seed, config.measure.snr) == (0, (10, 12, 14))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[link]\nrollof = 0.1", "line 2: link.rollof: unknown key; did you mean .rolloff."),
        ("\n[limit]\nmax_loss_db = 1", "line 2: limit: unknown key; did you mean .limits."),
        ("[link]\n\nrolloff = 3", "line 3: link.rolloff: should be less than or equal to 1"),
        ("[link]\nsymbol_rate = 234.4 kHz", "line 2: .* in quotes"),
        ("[link]\nrolloff = 0,08", "line 2: .* decimals with a point"),
        ("[link]\nscheme = “prs7”", "line 2: .* straight quotes"),
        ("[link]\n[link]", "line 2: .* given twice"),
        ('[bench]\nruns = "C:\\Users\\me"', "line 2: .* Windows path"),
        ("[instruments.analyser]", "line 1: .* did you mean .analyzer."),
        ('[instruments.generator]\ndriver = "keysigt-33500"', "line 2: .* .keysight-33500."),
        ('[instruments.analyzer]\ndriver = "rs-bert"', "line 2: .* cannot be the analyzer"),
        ('[instruments.analyzer]\naddress = "bench 3"', "line 2: .* no instrument address"),
        (
            '[[link.channel]]\nkind = "hard-limiter"\n[[link.channel]]\nkind = "amplitud"',
            "line 4: link.channel.1.kind: .* .amplitude.",
        ),
    ],
)
def test_a_mistake_is_named_by_its_line_with_the_fix(text, message):
    with pytest.raises(InputError, match=f"bench.toml, {message}"):
        loaded(text)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("link.schem=qpsk", "--set link.schem: .* .scheme."),
        ("measure.errors=0", "--set measure.errors: should be greater"),
        ("link.scheme", "should be KEY=VALUE"),
        ("link.scheme.x=1", "scheme is a value, not a table"),
    ],
)
def test_a_mistake_on_the_command_line_is_not_blamed_on_the_file(override, message):
    with pytest.raises(InputError, match=message):
        loaded(PLAIN, override)


def test_a_sweep_on_the_command_line():
    sweep = loaded("", sweep="link.above_nyquist = 0:0.1:0.05").measure.sweep
    assert (sweep.parameter, sweep.values) == ("above_nyquist", (0, 0.05, 0.1))
    for wrong in ("rolloff", "rolloff=0.1,0.1"):
        with pytest.raises(InputError, match=r"^--sweep"):
            loaded("", sweep=wrong)


def test_text_that_looks_like_a_number_may_be_a_title():
    assert loaded("", "bench.title=2024").bench.title == "2024"


def test_a_limit_alone_is_a_whole_instrument_table():
    generator = loaded("", "instruments.generator.max_vpp=300 mV").instruments["generator"]
    assert (generator.driver, generator.max_vpp) == ("keysight-33500", 0.3)


def test_a_linked_file_lies_beside_the_bench_file_and_is_taken_into_the_config():
    Path("site").mkdir()
    levels = "".join(f"{db},{2.718281828 ** -(10 ** (db / 10))}\n" for db in range(-20, 11, 2))
    Path("site/noise.csv").write_text(f"level_db,probability\n{levels}", encoding="utf-8")
    Path("site/b.toml").write_text('[link.noise]\nkind="apd"\nfile="noise.csv"', encoding="utf-8")
    config = load_config("site/b.toml")
    Path("site/noise.csv").unlink()
    assert Config(**config.table()).link == config.changed(seed=2).link == config.link


KEYS = sorted(
    {
        *Config().flat(),
        "link",
        "link.channel",
        "instruments",
        "instruments.generator",
        "procedure",
        "procedure.x",
        "measure.snr",
        "measure.sweep",
    }
)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["kind", "driver", "file", "values"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_gives_a_config_that_can_be_stored_or_a_clear_error(key, value):
    try:
        config = Config().changed({key: value})
    except InputError as error:
        assert str(error)
    else:
        assert Config(**config.table()).table() == config.table()


def test_the_manual_names_every_key_of_every_table():
    pages = (packaged_file().parent / "docs").rglob("*.md")
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    config = Config(**tomllib.loads("[instruments.generator]"))
    tables = [config.bench, config.measure, config.limits, config.instruments["generator"]]
    tables += [config.simulation, config.link, config.link.receiver]
    keys = [key for table in tables for key in type(table).model_fields]
    shipped_elements = [k for k, e in Element.kinds().items() if e.__module__.startswith("dsp.")]
    keys += [*shipped_elements, *Noise.kinds(), *all_schemes(), *procedure_names()]
    for name in set(procedure_names()) - {"compare"}:
        keys += find_procedure(name).options(config)
    assert [key for key in keys if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("override", "value"),
    [
        ("instruments.supply.identity=34401", "34401"),
        ("instruments.supply.controls.v.unit=1", "1"),
        ("link.channel.0.file=1e5", "1e5"),
        ("link.noise.file=true", "true"),
        ("dut.receive=true", "true"),
        ('dut.receive=["rx", "-q"]', ["rx", "-q"]),
        ('dut.serial="007"', "007"),
        ("link.prs_class=1", 1),
        ("link.differential=true", True),
        ("measure.snr=[1, 2]", [1, 2]),
        ("measure.sweep.values=3", 3),
    ],
)
def test_only_a_text_key_keeps_its_text(override, value):
    assert list(parse_overrides(override).values()) == [value]
