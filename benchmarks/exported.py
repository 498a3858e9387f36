"""The sizes and times of exported C: python benchmarks/exported.py [MODEL_FILE ...]

It needs gcc, and for the sizes of the code and the stack on a Cortex-M4, arm-none-eabi-gcc.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

from neural_mhe.estimators import Estimator, ExactMHE, OptimalMHE
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.export import export
from neural_mhe.models import load
from neural_mhe.plants import read_plant

EXAMPLES = Path(__file__).parents[1] / "examples"
CORTEX = ["arm-none-eabi-gcc", "-Os", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
MAIN = r"""
#include <math.h>
#include <stdio.h>
#include <time.h>
#include "mhe.h"

int main(void)
{
    static mhe_state state;
    static float start[MHE_POINTS], y[MHE_MEASUREMENTS], u[MHE_INPUTS + 1], estimate[MHE_OUTPUTS];
    double best = INFINITY;
    mhe_init(&state, start);
    for (int round = 0; round < 7; round++) {
        const clock_t began = clock();
        long steps = 0;
        for (; clock() - began < CLOCKS_PER_SEC / 10; steps += 200)
            for (int i = 0; i < 200; i++) {
                u[0] = 0.3f + 0.002f * i;
                y[0] = GAPS ? NAN : 0.5f;
                if (mhe_step(&state, y, u, estimate))
                    return 1;
            }
        best = fmin(best, (double)(clock() - began) / CLOCKS_PER_SEC / steps);
    }
    printf("%g", best);
    return 0;
}
"""


def measure(label: str, estimator: Estimator, at: list[float] | None = None, gaps: bool = False) -> list:
    with tempfile.TemporaryDirectory() as folder:

        def run(*words: str) -> str:
            return subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True).stdout

        sizes = export(estimator, Path(folder) / "mhe.c", at, single=True)
        assert sizes is not None
        (Path(folder) / "main.c").write_text(MAIN)
        run("gcc", "-std=c99", "-O2", f"-DGAPS={int(gaps)}", "main.c", "mhe.c", "-lm")
        if not shutil.which(CORTEX[0]):
            return [label, duration(float(run("./a.out"))), sizes.constants, None, sizes.state, None]
        run(*CORTEX, "-std=c99", "-fstack-usage", "-c", "mhe.c")
        # Nothing recurses, so all the functions' frames together bound the stack.
        stack = sum(int(line.split("\t")[1]) for line in (Path(folder) / "mhe.su").read_text().splitlines())
        sections = [line.split() for line in run("arm-none-eabi-size", "-A", "mhe.o").splitlines()]
        code, constants = (sum(int(s[1]) for s in sections if s[:1] == [name]) for name in (".text", ".rodata"))
        return [label, duration(float(run("./a.out"))), constants, code, sizes.state, stack]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    paths = parser.parse_args().models
    at = [0, 0.06, 0.13, 0.2, 0.24]
    wall = OptimalMHE(read_plant(EXAMPLES / "wall.yaml"))
    rows = [
        measure("wall, optimal, five positions", wall, at),
        measure("the same, with a reading missing", wall, at, gaps=True),
        measure("rod, exact", ExactMHE(read_plant(EXAMPLES / "rod.yaml"))),
    ]
    for path in paths:
        model = load(path)
        rows.append(measure(path, model.for_plant(model.plant)))
    print(Table(["--float, gcc -O2", "a step", "constants on a Cortex-M4", "code", "state", "stack"], rows).text())


if __name__ == "__main__":
    main()
