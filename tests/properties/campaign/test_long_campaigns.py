"""Workers, clusters, interruptions and resuming, on real processes."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from helpers.checkout import ISODSO, isodso

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

RUN = ["verify", "--cases", "240", "--seed", "3", "--check", "theorem-1", "--check", "pricing-*"]
DIFFERS_BY_RUN = ("command", "started", "seconds", "timings", "warnings")


def record(folder):
    return json.loads((folder / "isodso-report/run.json").read_text())


def result(folder):
    return {key: value for key, value in record(folder).items() if key not in DIFFERS_BY_RUN}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert isodso(*RUN, "--workers", 1, cwd=folder).returncode == 0
    return result(folder)


def shards(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("isodso-report/shards/*/*.json")}


@pytest.fixture
def under_way(tmp_path):
    """A run that has finished its first generated shard, and its workers."""
    process = subprocess.Popen(
        [*ISODSO, *RUN, "--workers", "2"],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    while not any('"generated"' in path.read_text() for path in shards(tmp_path)):
        assert process.poll() is None
        time.sleep(0.02)
    children = psutil.Process(process.pid).children()
    yield process, [child for child in children if "spawn_main" in " ".join(child.cmdline())]
    process.kill()
    process.wait()
    process.stderr.close()


def all_end(workers):
    _, left = psutil.wait_procs(workers, timeout=5)
    return all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)


def test_a_killed_worker_and_the_number_of_workers_change_nothing(tmp_path, under_way, undisturbed):
    process, workers = under_way
    assert len(workers) == 2
    workers[0].kill()
    assert "A worker died" in process.communicate()[1]
    assert process.returncode == 0
    assert result(tmp_path) == undisturbed


def test_ctrl_c_writes_a_report_and_resume_finishes_it(tmp_path, under_way, undisturbed):
    process, workers = under_way
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 3
    assert all_end(workers)
    partial = record(tmp_path)
    assert 0 < partial["generated"] < 240
    assert "interrupted" in partial["cut_short"]
    assert partial["checks"][1]["counterexamples"][0]["certificate"]
    assert "cut short" in (tmp_path / "isodso-report/index.html").read_text().lower()

    other = isodso(*RUN, "--seed", 4, "--resume", cwd=tmp_path)
    assert other.returncode == 2
    assert "--seed 3" in other.stderr

    # A mark in a finished shard shows that it is read and not run again.
    first, second, *_ = sorted(shards(tmp_path))
    first.write_text(json.dumps(json.loads(first.read_text()) | {"seconds": {"marked": 1}}))
    second.write_text("damaged")
    assert isodso(*RUN, "--resume", cwd=tmp_path).returncode == 0
    assert record(tmp_path)["timings"]["marked"] == 1
    assert result(tmp_path) == undisturbed
    assert shards(tmp_path) == {}


def test_a_killed_run_keeps_its_shards_and_leaves_no_worker(tmp_path, under_way):
    process, workers = under_way
    finished = shards(tmp_path)
    process.kill()
    assert all_end(workers)
    assert finished.items() <= shards(tmp_path).items()


def test_the_time_budget_cuts_a_run_short(tmp_path):
    done = isodso("verify", "--cases", 10**6, "--time-budget", 0, cwd=tmp_path)
    assert done.returncode == 3
    assert "time budget" in record(tmp_path)["cut_short"]
    assert "CUT SHORT" in done.stdout


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result(tmp_path, undisturbed):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        done = isodso(*RUN, "--scheduler", cluster.scheduler_address, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert cluster.scheduler.n_tasks >= 8
    assert result(tmp_path) == undisturbed


def test_a_malformed_scheduler_address_is_a_usage_error(tmp_path):
    done = isodso("verify", "--scheduler", "no-such-scheme://x", cwd=tmp_path)
    assert done.returncode == 2
    assert "--scheduler" in done.stderr
