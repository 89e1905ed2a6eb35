"""Makes the manual's pictures from the samples: python docs/pictures/make.py. It needs Chromium."""

import io
import os
import shutil
import tempfile
from pathlib import Path

from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

import reconlang

HERE = Path(__file__).parent
SAMPLES = HERE.parents[1] / "samples"
WINDOW = {"width": 1100, "height": 826}
COLOURS = 128  # a palette keeps the files small
NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def keep(screenshot: bytes, name: str, margin: int = 0) -> None:
    picture = Image.open(io.BytesIO(screenshot)).convert("RGB")
    framed = ImageOps.expand(ImageOps.expand(picture, margin, "white"), 1, "lightgrey")
    framed.quantize(COLOURS).save(HERE / name, optimize=True)


def photograph(result: reconlang.Result) -> None:
    """Saves the top of the result's HTML report, and its time series."""
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder, "report.html")
        reconlang.save(result, report)
        page = playwright.chromium.launch(executable_path=program, args=NO_NETWORK).new_page(viewport=WINDOW)
        page.goto(report.as_uri())
        page.wait_for_function(
            "() => [...document.querySelectorAll('.panels > div')].every((cell) => cell.children.length)"
        )
        keep(page.screenshot(), "report.png")
        keep(page.locator("section", has_text="Time series").screenshot(), "drift.png", margin=16)


def main() -> None:
    photograph(reconlang.load(SAMPLES / "steam_plant.recon").wls_rows(SAMPLES / "steam_plant.csv"))
    water = reconlang.load(SAMPLES / "water_network.recon").wls(eliminate=True)
    reconlang.save(water, HERE / "leak.svg")
    bottles = reconlang.load(SAMPLES / "bottles.recon").mcmc(seed=1)
    reconlang.save(bottles, HERE / "bottles.svg")


if __name__ == "__main__":
    main()
