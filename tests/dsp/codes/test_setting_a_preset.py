from bench.config.config import load_config
from dsp import Link


def test_one_key_of_a_preset_can_be_set(tmp_path):
    file = tmp_path / "bench.toml"
    file.write_text('[link]\nscheme = "bpsk"\ncode = "ccsds"\n', encoding="utf-8")
    outer, inner = Link(code="ccsds").code
    link = load_config(file, overrides=["link.code.0.depth=5"]).link
    assert link.code == (outer.replace(depth=5), inner)
