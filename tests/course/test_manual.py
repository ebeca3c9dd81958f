"""The page "The paper and the code", and the built manual in a browser without a network."""

import functools
import importlib
import re
import shutil
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from known import ROOT
from scipy.special import ndtr, ndtri

import mlmc_core as mlmc

SITE = ROOT / "docs" / "site" / "_build" / "html"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
built = pytest.mark.skipif(not SITE.is_dir(), reason="the manual is not built: run make docs")


def test_the_paper_page_names_code_and_tests_that_exist():
    page = (ROOT / "docs" / "reference" / "paper.md").read_text("utf-8")
    code = re.findall(r"\[`([\w.]+)`\]\(\.\./\.\./mlmc_core/(method/\w+)\.py\)", page)
    tests = re.findall(r"\[([\w ]+)\]\(\.\./\.\./(tests/[\w/.]+)\)", page)
    assert len(code) > 20 and len(tests) > 20
    code += [(name, "plots") for name in re.findall(r"`plots\.(\w+)`", page)]
    for name, file in code:
        module = importlib.import_module(f"mlmc_core.{file.replace('/', '.')}")
        assert functools.reduce(getattr, name.split("."), module)
    for words, file in tests:
        assert f"def test_{words.replace(' ', '_')}(" in (ROOT / file).read_text("utf-8")


def test_the_front_pages_example(capsys):
    page = (ROOT / "docs" / "site" / "index.md").read_text("utf-8")
    code, shown = re.findall(r"```(?:python|text)\n(.*?)```", page, re.S)
    share = 100 * np.exp(0.06 * ndtri(0.01))
    d = np.log(95 / share) / 0.2
    exact = 95 * ndtr(d) - share * np.exp(0.2**2 / 2) * ndtr(d - 0.2) - 5
    assert f"gives {exact:.3f}." in page
    exec(code, {})
    for line in (shown, capsys.readouterr().out):
        value, error = map(float, re.fullmatch(r"VaR (\S+) ± (\S+)\n", line).groups())
        assert abs(value - exact) < 4 * error <= 0.08


@built
def test_every_link_and_picture_of_the_manual_is_in_it():
    pages = {path: path.read_text("utf-8") for path in SITE.rglob("*.html")}
    anchors = {path: set(re.findall(r' id="([^"]+)"', text)) for path, text in pages.items()}
    for path, text in pages.items():
        for tag, address in set(re.findall(r'<(\w+)\b[^<>]*? (?:href|src)="([^"]+)"', text)):
            link = urlsplit(address)
            if link.scheme or link.netloc:
                assert tag == "a", f"{path.name} loads {address}"
                continue
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            assert target.is_file(), f"{path.name}: {address}"
            if link.fragment and target in anchors:
                assert unquote(link.fragment) in anchors[target], f"{path.name}: {address}"
    api = anchors[SITE / "docs" / "site" / "api.html"]
    assert set(mlmc.__all__) <= {anchor.rpartition(".")[2] for anchor in api}


@built
@pytest.mark.browser
@pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH (Debian: apt install chromium)")
def test_formulas_pictures_and_search_work_offline():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        page, failed = browser.new_context(offline=True).new_page(), []
        page.on("requestfailed", lambda request: failed.append(request.url))
        page.goto((SITE / "index.html").as_uri())
        page.locator(".sidebar-tree").get_by_role("link", name="5. Adaptive sampling").click()
        page.wait_for_function("window.MathJax?.startup?.promise")
        page.evaluate("MathJax.startup.promise")
        assert page.locator("mjx-container").count() == page.locator(".math").count() > 20
        assert page.locator("mjx-merror").count() == 0
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert widths and all(widths)
        assert failed == []

        page.locator(".sidebar-search").fill("antithetic")
        page.keyboard.press("Enter")
        playwright.expect(page.locator("ul.search")).to_contain_text("4. Antithetic coupling")
        browser.close()
