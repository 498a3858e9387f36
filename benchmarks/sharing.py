"""One training alone, and two at once. Run it on an idle machine with 2 cores: python benchmarks/sharing.py"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from neural_mhe.evaluate.table import Table, duration

COMMAND = [sys.executable, "-m", "neural_mhe.cli"]
DATA = ["data.train=256", "data.validation=4", "data.test=1", "data.outside=1"]
MODELS = ("green", "deeponet", "fno")


def step_seconds(folder: Path, name: str, runs: int, settings: list[str]) -> dict[str, float]:
    """For each model, the time of a step in the slowest of `runs` simultaneous trainings, without their start-up."""
    outs = [folder / f"{name}-{run}" for run in range(runs)]
    words = [*COMMAND, "train", *DATA, f"data.dir={folder / 'data'}", "trainer.validations=3", *settings]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    if any(process.wait() for process in [subprocess.Popen([*words, f"out={out}"], **quiet) for out in outs]):
        raise SystemExit(f"{name} failed")

    def one(out: Path, model: str) -> float:
        first, *_, last = map(json.loads, (out / "logs" / f"{model}.jsonl").read_text().splitlines())
        return (last["seconds"] - first["seconds"]) / (last["step"] - first["step"])

    return {model: max(one(out, model) for out in outs) for model in MODELS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    steps = [f"trainer.steps={parser.parse_args().steps}"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([*COMMAND, "generate", *DATA, f"out={folder}"], check=True, capture_output=True)
        alone = step_seconds(folder, "alone", 1, steps)
        shared = step_seconds(folder, "shared", 2, steps)
        torch_threads = step_seconds(folder, "threads", 1, [*steps, "trainer.threads=2"])
    rows = [
        [m, duration(alone[m]), duration(shared[m]), f"{shared[m] / alone[m]:.2f}", duration(torch_threads[m])]
        for m in MODELS
    ]
    print(Table(["a step of", "alone", "two at once", "ratio", "alone, trainer.threads=2"], rows).text())


if __name__ == "__main__":
    main()
