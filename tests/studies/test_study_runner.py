"""A study survives a real kill of its whole process group."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import joblib
import pandas as pd
import pytest

import nbplasso
from nbplasso.studies import run
from nbplasso.studies.runner import Study, Unavailable, run_fits

SCRIPT = """
import time
from pathlib import Path
from nbplasso.studies.runner import Study, run_study

def fit(x):
    with open("started", "a") as log:
        log.write(f"{x}\\n")
    while x >= 5 and not Path("go").exists():
        time.sleep(0.01)
    return {"square": x * x}

study = Study("s", lambda tiny: [{"x": x} for x in range(12)], fit, lambda f: {"s": f})
run_study(study, Path("cache"), Path("results"), n_jobs=2)
"""


def finished(folder):
    return {joblib.load(path)["x"] for path in folder.glob("cache/**/output.pkl")}


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.slow
def test_a_kill_loses_and_repeats_no_finished_fit(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    env = os.environ | {"PYTHONPATH": str(Path(nbplasso.__file__).parents[1])}
    process = subprocess.Popen(command, cwd=tmp_path, env=env, start_new_session=True)
    try:
        deadline = time.monotonic() + 180
        while len(finished(tmp_path)) < 5 and time.monotonic() < deadline:
            assert process.poll() is None
            time.sleep(0.05)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert finished(tmp_path) == set(range(5))
    assert not (tmp_path / "results").exists()

    (tmp_path / "go").touch()
    subprocess.run(command, cwd=tmp_path, env=env, check=True, timeout=180)
    starts = Counter(map(int, (tmp_path / "started").read_text().split()))
    assert [starts[x] for x in range(5)] == [1] * 5
    table = pd.read_csv(tmp_path / "results/s.csv")
    assert list(table["square"]) == [x * x for x in range(12)]


def test_only_new_settings_and_damaged_files_are_refitted(tmp_path):
    started = []
    study = Study("s", None, lambda **settings: started.append(settings) or {}, None)
    run_fits(study, [{"x": 1, "y": 2}], tmp_path, n_jobs=1)
    (first,) = tmp_path.glob("s/**/output.pkl")
    run_fits(study, [{"y": 2, "x": 1}, {"x": 1, "y": 3}], tmp_path, n_jobs=1)
    first.write_text("")
    run_fits(study, [{"x": 1, "y": 2}, {"x": 1, "y": 3}], tmp_path, n_jobs=1)
    assert [settings["y"] for settings in started] == [2, 3, 2]


def no_data(tiny):
    raise Unavailable("No data here.")


LACKING = Study("lacking", no_data, None, None)


def test_the_command_explains_what_it_cannot_run(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(run, "STUDIES", {"lacking": f"{__name__}:LACKING"})
    run.main(["--cache", str(tmp_path)])
    assert "lacking: skipped. No data here." in capsys.readouterr().out
    with pytest.raises(SystemExit):
        run.main(["typo"])
    assert "choose from lacking" in capsys.readouterr().err
