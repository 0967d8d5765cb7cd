"""Takes the manual's pictures. It needs Chromium. From the project's root: python -m docs.pictures"""

import asyncio
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from busscope.cli.view import open_loader
from busscope.options import Options
from busscope.tui.app import TimelineApp

IMAGES = Path(__file__).parent / "images"
SCREENS = {
    "timeline": ("mixed_machine.log", (150, 36), []),
    "clamp": ("ccon_stalled_host.log", (130, 30), []),
    "clamp-frames": ("ccon_stalled_host.log", (130, 30), ["enter", *["plus"] * 3]),
    "bits": ("baler_good.log", (110, 12), ["7", *"g2", "enter", "m", *"g5", "enter"]),
}
"""The log, the size of the terminal, and the keys that the manual tells the reader to press."""


async def screen(log, size, keys):
    loader = open_loader([f"sample_logs/{log}"], Options())
    loader.start()
    app = TimelineApp(loader, None)
    async with app.run_test(size=size) as pilot:
        for key in [None, *keys]:
            await (pilot.press(key) if key else pilot.pause())
            while not app.settled:
                await asyncio.sleep(0.05)
        await pilot.pause(0.5)
        return app.export_screenshot(title=f"busscope view sample_logs/{log}")


def photograph(page, name, width, height):
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--default-background-color=00000000"]
    options += [f"--window-size={width},{height}", f"--screenshot={IMAGES / name}.png"]
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)


def main(folder):
    page = folder / "page.html"
    for name, recipe in SCREENS.items():
        drawing = re.sub(r"@font-face \{.*?\}", "", asyncio.run(screen(*recipe)), flags=re.DOTALL)
        width, height = (round(float(side)) for side in re.search(r'viewBox="0 0 (\S+) (\S+)"', drawing).groups())
        drawing = drawing.replace("Fira Code", "DejaVu Sans Mono")
        page.write_text(f'<meta charset="utf-8"><body style="margin: 0; width: {width}px">{drawing}', "utf-8")
        photograph(page, name, width, height)
    report = folder / "report.html"
    command = [sys.executable, "-m", "busscope", "analyze", "sample_logs/ccon_stalled_host.log", "--html", report]
    subprocess.run(command, check=True, capture_output=True)
    photograph(report, "page", 1200, 1000)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
