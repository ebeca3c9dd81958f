"""The explorer as a student meets it: in Chromium, against a JupyterLab on loopback."""

import importlib
import shutil

import pytest
from known import ROOT

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.browser,
    pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH (Debian: apt install chromium)"),
]
#: The pixels, as the address of the image would change even if they did not.
PIXELS = """async image => {
    await image.decode();
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    canvas.drawImage(image, 0, 0);
    const { data } = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight);
    return data.reduce((hash, byte) => (hash * 31 + byte) | 0, 0);
}"""


def test_it_fits_a_laptop_and_a_slider_changes_the_plot(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests" / "cli")
    running_lab = importlib.import_module("test_lab").running_lab
    playwright = pytest.importorskip("playwright.sync_api")
    expect = playwright.expect
    expect.set_options(timeout=120_000)
    with (
        running_lab(tmp_path, f"--dir={tmp_path / 'notebooks'}") as address,
        playwright.sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(120_000)
        page.goto(address.replace("start_here", "course/explorer"))
        notebook = page.locator(".jp-NotebookPanel:visible")
        expect(notebook.locator(".jp-RenderedImage img")).to_be_visible()  # the still picture

        notebook.locator(".jp-CodeCell .cm-content").click()
        # A cell run before there is a kernel is only cleared, and the toolbar says idle even then.
        expect(notebook.locator(".jp-Toolbar-kernelName")).to_contain_text("Python 3")
        expect(page.locator("#jp-main-statusbar")).to_contain_text("| Idle")
        page.keyboard.press("Control+Enter")
        explorer = notebook.locator(".mlmc-explorer")
        expect(explorer).to_contain_text("Level 4:")
        plot = explorer.locator("img")
        before = plot.evaluate(PIXELS)
        # With room to spare for the bars of a real browser.
        assert explorer.bounding_box()["height"] < 480 and plot.bounding_box()["width"] > 650
        explorer.evaluate("box => box.scrollIntoView({ block: 'center' })")
        for part in (plot, explorer.locator("p").last, explorer.locator(".widget-slider").first):
            expect(part).to_be_in_viewport(ratio=0.99)

        slider = explorer.locator(".widget-slider", has_text="level")
        slider.locator(".noUi-handle").hover()
        track = slider.locator(".noUi-base").bounding_box()
        page.mouse.down()
        page.mouse.move(track["x"] + 0.4 * track["width"], track["y"], steps=5)
        page.mouse.up()
        # The summary is sent after the picture.
        expect(explorer).to_contain_text("Level 2:")
        assert plot.evaluate(PIXELS) != before
        expect(notebook.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(
            0
        )
        assert page.get_by_text("Jupyter news").count() == 0
        browser.close()
