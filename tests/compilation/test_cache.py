"""Whatever happens to the compile cache, the right code runs."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

import nbplasso
from nbplasso.compilation import cache
from nbplasso.compilation.waiting import attending_compilation
from nbplasso.primitives.laplace_normal import draw_normal_excess, erfcx

posix = pytest.mark.skipif(os.name != "posix", reason="needs limits and forks")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    build = tmp_path / f"nbplasso-{'f' * 32}"
    monkeypatch.setattr(cache, "build_folder", lambda: build)
    return build


def is_a_hit(x=0.0):
    """Call a function as a new process would, and check its answer."""
    function = numba.njit(erfcx.__wrapped__)
    function._cache = cache.Cache(erfcx.__wrapped__)
    assert function(x) == 1 and function.signatures == [(numba.typeof(x),)]
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda whole: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:],
    ],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_a_miss_and_is_mended(folder, spoil):
    assert not is_a_hit()
    (entry,) = folder.iterdir()
    entry.write_bytes(spoil(entry.read_bytes()))
    assert [is_a_hit(), is_a_hit()] == [False, True]


def test_an_entry_in_anothers_place_is_a_miss(folder):
    assert not is_a_hit(0.0) and not is_a_hit(0)
    first, second = folder.iterdir()
    contents = first.read_bytes()
    second.replace(first)
    second.write_bytes(contents)
    assert not is_a_hit(0.0) and not is_a_hit(0)


def test_a_folder_that_is_removed_or_blocked_does_no_harm(folder):
    assert not is_a_hit()
    shutil.rmtree(folder)
    assert [is_a_hit(), is_a_hit()] == [False, True]
    shutil.rmtree(folder)
    folder.touch()
    assert not is_a_hit()


def test_only_the_latest_builds_are_kept(folder):
    old = [folder.with_name(f"nbplasso-{k:032x}") for k in range(20)]
    foreign = folder.with_name("nbplasso-notes")
    for time, each in enumerate([foreign, *old]):
        cache.write_entry(each / "entry", b"code")
        os.utime(each, (time, time))
    is_a_hit()
    kept = {foreign, folder, *old[1 - cache.KEPT_BUILDS :]}
    assert set(folder.parent.iterdir()) == kept


@pytest.mark.parametrize(
    "part",
    [
        "nbplasso.compilation.cache.SOURCE",
        "sys.version",
        "numba.__version__",
        "llvmlite.__version__",
        "numba.core.codegen.JITCPUCodegen.magic_tuple",
    ],
)
def test_another_compiler_or_processor_is_another_build(part, monkeypatch):
    before = cache.build_folder.__wrapped__()
    monkeypatch.setattr(part, (lambda _: ()) if "magic" in part else "another")
    assert cache.build_folder.__wrapped__() != before


def run(code, folder, **settings):
    """What a new process prints, and its standard error; its cache is in ``folder``."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | settings
    options = {"cwd": folder, "env": env, "text": True, "capture_output": True}
    done = subprocess.run([sys.executable, "-c", code], timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


@pytest.fixture
def package(tmp_path):
    """A copy, which a process that starts in ``tmp_path`` imports."""
    source, junk = Path(nbplasso.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "nbplasso", ignore=junk)


USE_THE_CACHE = """
import contextlib, numpy as np
from numba.core.event import install_recorder
from nbplasso.moves.coordinate import draw_base_rate
from nbplasso.compilation.waiting import attending_compilation
from nbplasso.priors.parts import Parts
from nbplasso.variational.factor import side_moments
with attending_compilation():
    with contextlib.suppress(ImportError):
        from homemade import Prior
        draw_base_rate(Prior(*Parts(1.0, 1.0)), np.random.default_rng(0))
    draw_base_rate(Parts(1.0, 1.0, 1.0), np.random.default_rng(0))
    with install_recorder("numba:compile") as misses:
        print(side_moments(0.0)[0], int(not misses.buffer))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"


@posix
@pytest.mark.slow
def test_the_cache_outlives_a_users_prior_but_not_an_upgrade(package, tmp_path):
    def answer(first=""):
        printed, _ = run(first + USE_THE_CACHE, tmp_path, PYTHONDONTWRITEBYTECODE="1")
        return [float(word) for word in printed.split()]

    homemade = tmp_path / "homemade.py"
    homemade.write_text(
        "import collections\nPrior = collections.namedtuple('Prior', 'a b alpha')"
    )
    mean, _ = answer()
    homemade.unlink()
    assert answer() == [mean, 1]
    callee = package / "primitives" / "laplace_normal.py"
    source = callee.read_text("utf-8")
    callee.write_text(source.replace("* math.erfc(x)", "* math.erfc(x) / 2"), "utf-8")
    before = set(tmp_path.glob("cache/*/*/*"))
    assert answer(FULL_DISK) == [pytest.approx(2 * mean), 0]
    assert not any(f.stat().st_size for f in set(tmp_path.glob("cache/*/*/*")) - before)
    assert answer() == [pytest.approx(2 * mean), 0]


@posix
@pytest.mark.slow
def test_with_no_folder_to_write_to_the_notice_has_a_remedy(package, tmp_path):
    for blocked in [tmp_path / "cache", package / "compilation" / "__pycache__"]:
        blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "cache"))
    _, notice = run(USE_THE_CACHE, tmp_path, **homes)
    assert "set NUMBA_CACHE_DIR" in notice and "Later runs" not in notice
    homes["NUMBA_CACHE_DIR"] = str(tmp_path / "writable")
    notices = [run(USE_THE_CACHE, tmp_path, **homes)[1] for _ in range(2)]
    assert "Later runs" in notices[0] and not notices[1]


WORKERS = """
import joblib, numpy as np
def work(kinds):
    from nbplasso.primitives.laplace_normal import log_evidence as f
    from nbplasso.compilation.waiting import attending_compilation
    from numba.core.event import install_recorder
    with attending_compilation(), install_recorder("numba:compile") as misses:
        found = {round(f(kind(1), kind(2))[0], 5) for kind in kinds}
    return found, len(misses.buffer)
kinds = [np.float64, np.int64, np.float32]
done = joblib.Parallel(3)(joblib.delayed(work)(np.roll(kinds, k)) for k in range(3))
found, misses = work(kinds)
print(len(found.union(*(each for each, _ in done))), misses)
work([np.int32])
"""


@pytest.mark.slow
def test_workers_that_compile_at_once_leave_a_sound_cache_and_one_notice(tmp_path):
    printed, notices = run(WORKERS, tmp_path)
    assert printed.split() == ["1", "0"] and notices.count("compiling") == 1


def test_no_helper_of_a_shared_name_is_left_in_code_that_is_kept():
    """numba's draws of an integer and of a float differ only by a process's counter."""
    function = numba.njit(draw_normal_excess.__wrapped__)
    function(0.0, np.random.default_rng(0))
    (code,) = function.inspect_llvm().values()
    defined = [line for line in code.splitlines() if line.startswith("define")]
    assert defined and not any("next_binding" in line for line in defined)


def test_ctrl_c_inside_a_call_from_llvm_is_not_lost(folder, monkeypatch):
    engine = numba.core.registry.cpu_target.target_context.codegen()._engine._ee
    notify = engine._object_cache_notify

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        notify(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(engine, "_object_cache_notify", interrupted)
        with pytest.raises(KeyboardInterrupt), attending_compilation():
            is_a_hit()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    is_a_hit()
    assert is_a_hit()


def test_ctrl_c_does_not_wait_for_the_passes_that_remain(folder):
    class Impatient(event.RecordingListener):
        def on_start(self, started):
            super().on_start(started)
            signal.raise_signal(signal.SIGINT)

    with event.install_listener("numba:run_pass", Impatient()) as passes:
        with pytest.raises(KeyboardInterrupt), attending_compilation():
            is_a_hit()
    assert sum(each.is_start for _, each in passes.buffer) == 1
    assert not is_a_hit()
