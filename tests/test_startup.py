import os
import platform
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import forecaster
from forecaster.config import Settings
from forecaster.numerics import compiling
from tests.shop import shop

KERNEL = """
from forecaster.factor import FACTOR
from forecaster.numerics.kernels import kernel

@kernel()
def scaled(x):
    return FACTOR * x
"""


def python(script, **options):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, **options).stdout


def test_a_lasting_cache_never_runs_a_kernel_from_before_an_upgrade_and_mends_its_torn_files(tmp_path):
    package = tmp_path / "forecaster"
    (package / "numerics").mkdir(parents=True)
    for folder in ("numerics", "system"):
        shutil.copytree(Path(forecaster.__file__).parent / folder, package / folder, dirs_exist_ok=True)
    (package / "__init__.py").touch()
    (package / "scaled.py").write_text(KERNEL)
    script = "from forecaster.scaled import scaled; print(scaled(10), len(scaled.stats.cache_hits))"
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "lasting"), "PYTHONDONTWRITEBYTECODE": "1"}
    for factor, expected in ((2, "20 0"), (2, "20 1"), (3, "30 0")):
        (package / "factor.py").write_text(f"FACTOR = {factor}")
        assert python(script, cwd=tmp_path, env=variables).strip() == expected
    for pattern, share in (("*.nbi", 0), ("*.nbi", 0.5), ("*.nbc", 0), ("*.nbc", 0.5)):
        for path in (tmp_path / "lasting").rglob(pattern):
            os.truncate(path, int(share * path.stat().st_size))
        assert [python(script, cwd=tmp_path, env=variables).strip() for _ in range(2)] == ["30 0", "30 1"]


@pytest.mark.slow
def test_helpers_compile_all_that_the_demo_needs_and_a_night_loads_it_without_scipy(tmp_path):
    """If this fails after a kernel has changed, run scripts/list_kernels.py."""
    script = (
        "from numba.core import event; from forecaster.config import load_settings\n"
        "from forecaster.jobs.demo import run_demo\n"
        "with event.install_recorder('numba:compile') as record: run_demo(load_settings(warehouse='w'))\n"
        "print({found.data['dispatcher'].py_func.__name__ for _, found in record.buffer})"
    )
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    assert python(script, cwd=tmp_path, env=variables) == "set()\n"
    night = (
        "import sys, forecaster; print(forecaster.run('w/made-up-sales.parquet', 'w', rerun=True).kind)\n"
        "print(sys.modules.keys() & {'scipy.linalg', 'scipy.special'})"
    )
    assert python(night, cwd=tmp_path, env=variables) == "rerun\nset()\n"


def test_each_kernel_has_one_signature():
    assert {len(signatures) for _, signatures in compiling.listed()} == {1}


@pytest.mark.scenario
def test_a_plain_night_imports_nothing_of_the_features_that_it_does_not_use(tmp_path):
    shop(3, 60).to_parquet(tmp_path / "sales.parquet")
    script = (
        "import sys, typer.core; of_typer = set(sys.modules)\n"  # older ones import rich
        "from forecaster.cli.commands import app\n"
        "app(['run', 'sales.parquet', '--warehouse', 'w'], standalone_mode=False)\n"
        "print(*sys.modules.keys() - of_typer)"
    )
    published, *_, modules = python(script, cwd=tmp_path).splitlines()
    ours = ("planning.orders", "events", "models.external.chronos", "models.external.function", "deliver.to_", "report")
    ours += ("sources.parse.delimited", "sources.parse.workbook", "warehouse.views.queries", "airflow")
    unused = ("rich", *(f"forecaster.{name}" for name in ours))
    assert published.startswith("Published 3 series")
    assert [name for name in modules.split() if name.startswith(unused)] == []


def test_a_containers_cpu_quota_limits_the_threads(monkeypatch):
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert (Settings().workers, Settings(threads=3).workers) == (1, 3)


def test_blas_is_limited_even_once_it_is_loaded():
    script = (
        "import numpy, threadpoolctl; from forecaster.system.startup import limit_library_threads as limit; limit();"
        "import scipy.linalg; print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()})"
    )
    variables = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert python(script, env=variables).strip() == "{1}"


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the options are those of glibc")
def test_freed_memory_is_used_again_unless_the_user_has_tuned_that():
    script = (
        "import resource; from forecaster.system.startup import tune_memory; tune_memory()\n"
        "before = resource.getrusage(0).ru_minflt\n"
        "for _ in range(20): pieces = [b'x' * 2**20 for _ in range(20)]; del pieces\n"
        "print(resource.getrusage(0).ru_minflt - before)"
    )
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_"))}
    ours, theirs = (int(python(script, env=plain | own)) for own in ({}, {"MALLOC_TRIM_THRESHOLD_": "0"}))
    assert ours < theirs / 5


def test_a_long_list_of_files_sets_off_no_collection_of_garbage():
    script = (
        "import gc; from forecaster.system.startup import tune_memory; tune_memory(); gc.collect()\n"
        "collections = []; gc.callbacks.append(lambda *_: collections.append(1))\n"
        "files = [[number] for number in range(100_000)]\n"
        "print(len(collections))"
    )
    assert python(script).strip() == "0"


def test_ctrl_c_ends_the_threads_that_wait_for_a_kernel_and_not_those_of_a_retry(monkeypatch):
    helper = SimpleNamespace(returncode=None, poll=lambda: helper.returncode)
    monkeypatch.setattr(compiling, "helpers", lambda: [helper])
    name, (written, *_) = next(compiling.listed())
    signature = tuple(map(compiling.type_of, written))

    def press_ctrl_c():
        helper.returncode = -signal.SIGINT

    with ThreadPoolExecutor() as run:
        waiting = run.submit(compiling.from_helpers, name, signature, press_ctrl_c)
    assert isinstance(waiting.exception(), KeyboardInterrupt)
    with ThreadPoolExecutor() as retry:
        assert retry.submit(compiling.from_helpers, name, signature, lambda: "loaded").result() == "loaded"


def test_a_kernel_that_only_other_settings_need_is_announced_once():
    script = (
        "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout, format='%(message)s')\n"
        "from forecaster.numerics.compiling import from_helpers\n"
        "for name in 'ab': from_helpers(name, (), print)"
    )
    assert python(script) == "Compiling further kernels, once per install\n"
