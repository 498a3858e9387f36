"""Real kills, a real full disk and real process groups."""

import resource
import signal
import subprocess
import time

import psutil
import pytest
import torch
from safetensors.torch import load_file
from support import COMMAND, SMALL_MODELS, SMALL_OVERRIDES, model_overrides, run_process, torchrun


def weights(out):
    return load_file(out / "models" / "deeponet.safetensors")


def interrupt(words, how, when):
    """Start the command, and signal it once `when()` holds. Returns its status, its messages and its children."""
    default_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with psutil.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True, preexec_fn=default_ctrl_c) as process:
        deadline = time.monotonic() + 120
        while not when():
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.002)
        children = process.children(recursive=True)
        process.send_signal(how)
        messages = process.communicate(timeout=60)[1]
    return process.returncode, messages, children


@pytest.mark.slow
def test_run_survives_kills_and_a_full_disk(cli, tmp_path):
    out, alone = tmp_path / "hit", tmp_path / "alone"
    settings = [
        *SMALL_OVERRIDES,
        *model_overrides("deeponet"),
        "data.train=160",
        "data.shard_plants=8",
        "trainer.steps=300",
    ]
    words = ["run", f"out={out}", *settings, "trainer.checkpoint_seconds=0.05", "data.workers=2"]
    checkpoint = out / "checkpoints" / "deeponet.safetensors"

    _, _, workers = interrupt(words, signal.SIGKILL, lambda: len(list(out.glob("data/*.h5"))) >= 2)
    shards = {path: path.stat().st_mtime_ns for path in out.glob("data/*.h5")}
    assert workers
    assert len(shards) < 20  # and their pipe has closed, so the workers died with their parent

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    full = subprocess.run(
        [*COMMAND, "generate", *words[1:], "data.workers=1"], capture_output=True, text=True, preexec_fn=limit_files
    )
    assert (full.returncode, "Traceback" in full.stderr) == (1, False)
    assert ".h5" in full.stderr

    status, messages, _ = interrupt([*words, "data.workers=1"], signal.SIGINT, checkpoint.exists)
    assert (status, "Traceback" in messages) == (130, False)
    first = checkpoint.stat().st_mtime_ns
    assert "Resuming" in interrupt(words, signal.SIGKILL, lambda: checkpoint.stat().st_mtime_ns != first)[1]
    assert not (out / "models").exists()

    assert "Resuming" in cli(*words).err
    cli("generate", f"out={alone}", *settings)
    cli("train", f"out={alone}", *settings)
    torch.testing.assert_close(weights(out), weights(alone), rtol=0, atol=0)
    assert shards == {path: path.stat().st_mtime_ns for path in shards}
    assert not list(out.rglob("*.partial"))


@pytest.mark.slow
def test_two_processes_match_one_and_only_the_first_writes(cli, tmp_path):
    """Every model, since the FNO's weights are complex and the green model's trunk is fitted on rank 0 alone."""
    sizes = [word.replace("model.", f"model.{name}.") for name in SMALL_MODELS for word in model_overrides(name)[1:]]
    settings = [*SMALL_OVERRIDES, *sizes, "trainer.steps=6", "optimizer=adam"]
    cli("generate", f"out={tmp_path}/one", *settings)
    cli("train", f"out={tmp_path}/one", *settings)

    script = tmp_path / "watched.py"
    script.write_text("""
import os, sys
def watch(event, arguments):
    if event == "open" and "/two/" in str(arguments[0]) and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        print("written by rank", os.environ["RANK"])
sys.addaudithook(watch)
from neural_mhe.cli import main
sys.exit(main())
""")
    printed = run_process(
        *torchrun(),
        script,
        "train",
        f"out={tmp_path}/two",
        f"data.dir={tmp_path}/one/data",
        *settings,
    )
    assert "written by rank 0" in printed
    assert "written by rank 1" not in printed
    for name in SMALL_MODELS:
        one, two = (load_file(tmp_path / run / "models" / f"{name}.safetensors") for run in ("one", "two"))
        torch.testing.assert_close(two, one, rtol=1e-4, atol=1e-5)
