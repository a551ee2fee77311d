"""The manual's code runs, its links lead somewhere, and it covers the public names."""

import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

import anisotropy_toolbox as at

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
PUBLIC = {name: getattr(at, name) for name in at.__all__ if callable(getattr(at, name))} | {
    f"{module}.{name}": getattr(getattr(at, module), name)
    for module in ("plants", "plots")
    for name in getattr(at, module).__all__
}


def by_name(paths):
    return [pytest.param(path, id=path.relative_to(ROOT).as_posix()) for path in paths]


@pytest.mark.parametrize("page", by_name(p for p in PAGES if CODE.search(p.read_text("utf-8"))))
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in CODE.findall(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), namespace)
    assert namespace["at"] is at


@pytest.mark.parametrize("script", by_name(sorted(ROOT.glob("examples/*.py"))))
def test_an_example_runs_and_saves_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert any(path.stat().st_size > 5000 for path in tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", by_name(PAGES))
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert "Examples\n--------" in inspect.getdoc(PUBLIC[name])


def test_the_api_reference_lists_every_public_name():
    assert set(PUBLIC) <= set((ROOT / "docs" / "api.rst").read_text("utf-8").split())


def test_the_table_of_equations_names_functions_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    places = re.findall(r"`([\w.]+):(\w+)`", page)
    assert len(places) > 20
    for module, name in places:
        assert hasattr(importlib.import_module(f"anisotropy_toolbox.{module}"), name), name
