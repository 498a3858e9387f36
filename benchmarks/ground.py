"""Ground temperatures from three sensors, learned from the others: python benchmarks/ground.py FOLDER OUT [SET ...]

The sets are the permafrost and the soil of docs/methods.md. Each reads its two ends and one sensor between them, learns
from all sensors in the first half of its log, and is scored at the others in the second half.
"""

import argparse
from pathlib import Path

from field_plants import DEPTHS
from surveys import FIRST_GUESS, LOCAL, NO_REGRESSION, over_seeds, study, with_seeds

SOIL_DEPTHS = {f"TS_3_{number}_1": depth for number, depth in enumerate((0, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55), 1)}
# The file, its depths, the sensors that are read, its format, and the end of the training and the start of the test.
SETS = {
    "permafrost": (
        "mesres.txt",
        {f"col{number}": depth for number, depth in enumerate(DEPTHS, 1)},
        ("col1", "col6", "col12"),
        {"step": "1d"},
        ("364d", "365d"),
    ),
    "soil": (
        "shf.csv",
        SOIL_DEPTHS,
        ("TS_3_1_1", "TS_3_4_1", "TS_3_7_1"),
        {"time": "DATETIME_END"},
        ("2567h", "2568h"),
    ),
}


def plant_of(folder: Path, name: str) -> dict:
    file, depths, read, log_format, (end, start) = SETS[name]
    path = str(next(folder.rglob(file)).resolve())
    recordings = {"train": [{"file": path, "to": end}], "test": [{"file": path, "from": start}], **log_format}
    return {
        "kind": "recorded",
        "length": max(depths.values()),
        "measurements": {column: {"value": depths[column]} for column in read},
        "recordings": recordings | {"state": {column: x for column, x in depths.items() if column not in read}},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    flags = parser.parse_args()
    trainings = with_seeds("local", LOCAL) | {"first-guess": FIRST_GUESS, "no-regression": NO_REGRESSION}
    for name in flags.sets:
        print(name, over_seeds(study(plant_of(flags.folder, name), flags.out / name, trainings)), sep="\n")


if __name__ == "__main__":
    main()
