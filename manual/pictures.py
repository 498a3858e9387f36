"""The gallery's pictures: python manual/pictures.py FOLDER

It runs each example's commands in FOLDER, which must not hold them yet.
"""

import argparse
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

from neural_mhe.cli import main as command
from neural_mhe.cli.gallery import GALLERY

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def run_example(name: str) -> None:
    if command(["example", name]):
        raise SystemExit(1)
    with chdir(name):
        if any(command(shlex.split(line)[1:]) for line in GALLERY[name].commands):
            raise SystemExit(1)
        shutil.copy("estimates.png", FIGURES / "gallery" / f"{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(GALLERY))
    flags = parser.parse_args()
    flags.folder.mkdir(parents=True, exist_ok=True)
    with chdir(flags.folder):
        for name in flags.names:
            run_example(name)


if __name__ == "__main__":
    main()
