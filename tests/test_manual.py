import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def script(name):
    return runpy.run_path(str(ROOT / ".ci" / name))


def test_the_readme_table_links_every_page_of_the_manual():
    table = (ROOT / "README.md").read_text(encoding="utf-8").split("## The manual")[1]
    pages = [page.relative_to(ROOT).as_posix() for page in PAGES]
    assert pages
    assert [page for page in pages if f"({page})" not in table] == []


def test_every_link_leads_to_its_page_and_heading():
    broken_links = script("manual.py")["broken_links"]
    assert [(page.name, link) for page in PAGES for link in broken_links(page)] == []


def test_a_link_to_a_missing_page_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "## The DUT's `[keys]`\n\n```sh\n# comment\n```\n\n"
        "[a](#the-duts-keys) [b](page.md#comment) [c](other.md#keys) [d](https://example.org/#x)\n"
    )
    assert list(script("manual.py")["broken_links"](page)) == ["page.md#comment", "other.md"]


def test_the_table_of_results_is_current():
    reference = script("python_reference.py")
    stored = reference["RESULTS_PAGE"].read_text(encoding="utf-8")
    assert stored == reference["results_page"](), "rebuild it with: python .ci/python_reference.py"
