"""`neural-mhe evaluate --plant`: a model against the exact MHE on the user's plants."""

from pathlib import Path

from ..plants import read_plant
from .flags import Parser


def build_parser() -> Parser:
    parser = Parser("neural-mhe evaluate", description="Compare models with the exact MHE on your own plants.")
    parser.add_argument(
        "--plant",
        type=Path,
        action="extend",
        nargs="+",
        required=True,
        metavar="FILE",
        help="one or more plant files, each of the form that the paper treats",
    )
    parser.add_argument(
        "--model",
        action="extend",
        nargs="+",
        metavar="NAME_OR_PATH",
        help="one or more models to compare (default: the shipped model `parabolic` or `hyperbolic`, as the plant is)",
    )
    return parser


def compare_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    plants = {path: read_plant(path) for path in flags.plant}

    from ..evaluate import compare_on_plant
    from ..evaluate.paper.tables import STATISTICS, Table
    from ..models import load

    rows = []
    for path, plant in plants.items():
        for name in flags.model or [plant.kind]:
            result = compare_on_plant(load(name), plant)
            radius = f"{result['spectral_radius']:.4f}" if "spectral_radius" in result else "-"
            rows.append([path, name, *(result[key] for key in STATISTICS), radius])
    print("Relative L2 error against the exact MHE")
    print(Table(["plant", "model", *STATISTICS, "spectral radius"], rows).text())
