"""Make the pictures of docs/gallery.md: ``python scripts/make_gallery.py [NAME ...]``.

Each example is written and run by the commands that the gallery gives, in build/gallery. One of
the pictures in its result folder is then copied to docs/images, with fewer colours to keep it
small. All of them take about two minutes.
"""

import contextlib
import shutil
import sys
from pathlib import Path

from PIL import Image

from eadams_fem.cases.examples import EXAMPLES
from eadams_fem.cli.main import main

ROOT = Path(__file__).resolve().parent.parent
WORK, IMAGES = ROOT / "build" / "gallery", ROOT / "docs" / "images"
#: The picture that says most, where that is not the field at several times.
CHOSEN = {"wall": "probes.png"}
#: The example whose check is shown in docs/commands.md.
CHECKED = "plate"


def eadams(*arguments):
    print("$ eadams", *arguments, flush=True)
    if code := main(arguments):
        sys.exit(code)


def publish(source, name):
    with Image.open(source) as picture:
        # The other methods would merge the rare colours of a colour bar.
        fewer = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    fewer.save(IMAGES / name, optimize=True)


def make(name):
    shutil.rmtree(WORK / name, ignore_errors=True)
    (WORK / name).mkdir(parents=True)
    with contextlib.chdir(WORK / name):
        eadams("example", name)
        eadams("run", f"{name}.toml")
        publish(Path("results", name, CHOSEN.get(name, "solution.png")), f"{name}.png")
        if name == CHECKED:
            eadams("check", f"{name}.toml")
            publish(Path("results", f"{name}-check.png"), f"{name}-check.png")


if __name__ == "__main__":
    for name in sys.argv[1:] or EXAMPLES:
        make(name)
