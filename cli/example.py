"""`neural-mhe example`: an example's plant file and a simulated log, in a new folder."""

from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from ..common import suggestion
from .flags import Parser
from .gallery import GALLERY

EXAMPLES = files("neural_mhe.examples")
SEED = 1


def build_parser() -> Parser:
    parser = Parser("neural-mhe example", description="List the examples, or write one into a new folder here.")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to write, into a new folder of that name")
    return parser


def plant_text(name: str) -> str:
    path = EXAMPLES / f"{name}.yaml"
    if not path.is_file():
        path = files("neural_mhe.plants") / "benchmarks" / f"{name}.yaml"
    return path.read_text(encoding="utf-8")


def _log_text(name: str, plant_file: Path) -> str:
    from ..data_gen import draw_log
    from ..plants import read_plant
    from .simulate import log_chunks

    example = GALLERY[name]
    if not example.rows:
        return "# This log is simulated.\n" + (EXAMPLES / f"{name}.csv").read_text(encoding="utf-8")
    plant = read_plant(example.drawn_from or plant_file).replace(parameters=dict(example.true_parameters))
    log = draw_log(plant, example.rows, SEED, example.truth_at)
    note = "# This log is simulated. The columns after the sensors and the inputs hold the truth, to check against.\n"
    return note + "".join(log_chunks(log))


def example_command(words: list[str]) -> None:
    name = build_parser().parse(words).name
    if name is None:
        for each, example in GALLERY.items():
            print(f"{each:<17}{example.title}")
        print("\n`neural-mhe example NAME` writes one into the new folder NAME, and prints its commands.")
        return
    if name not in GALLERY:
        raise ValueError(f"There is no example {name!r}. {suggestion(name, GALLERY)}")
    folder = Path(name)
    example = GALLERY[name]
    if folder.exists() or folder.is_symlink():
        raise ValueError(f"{folder} exists already, and stays as it is. Move it away, or run this in another folder.")
    # The folder appears only when it is whole, so a command that was interrupted can be given again.
    with TemporaryDirectory(prefix=f".{name}.", dir=".") as scratch:
        draft = Path(scratch, name)
        draft.mkdir()
        (draft / "plant.yaml").write_text(plant_text(name), encoding="utf-8")
        (draft / "log.csv").write_text(_log_text(name, draft / "plant.yaml"), encoding="utf-8")
        draft.rename(folder)
    print(f"{example.title}. {example.shows}")
    print(f"Wrote {folder / 'plant.yaml'}, and the simulated {folder / 'log.csv'}. Now run:\n")
    print(*(f"    {command}" for command in (f"cd {name}", *example.commands)), sep="\n")
