import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

from engine import InputError, Layout, compare
from engine.studies import parallel
from engine.studies.parallel import Failure, run_tasks
from engine.studies.scenario import draw_leaks

ROOT = Path(__file__).parents[2]


def study(network, **where):
    leaks, layout = draw_leaks(network, 8, seed=5), Layout(("3", "12", "19", "30"))
    done = compare(
        network,
        leaks,
        layouts=layout,
        methods=["likelihood"],
        scenario={"step_minutes": 240},
        seed=5,
        **where,
    )
    assert not done.failures
    return done.table.drop(columns="seconds")


@pytest.fixture(scope="module")
def serial(fossolo):
    return study(fossolo, workers=1)


def test_two_workers_give_the_same_table_as_one(fossolo, serial):
    pd.testing.assert_frame_equal(study(fossolo, workers=2), serial, check_exact=True)


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(fossolo, serial):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": None},
    }
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) for _ in range(2)]
        killed_at = []

        def kill_one(fraction, _):
            if fraction > 0 and not killed_at:
                killed_at.append(fraction)
                workers[0].kill()

        try:
            client.wait_for_workers(2, timeout=120)
            table = study(fossolo, scheduler=cluster.scheduler_address, progress=kill_one)
            assert killed_at[0] < 1 and len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    pd.testing.assert_frame_equal(table, serial, check_exact=True)


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run_tasks(pow, 2, [1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_task_that_raises_or_kills_its_process_fails_alone():
    def invert(_, number):
        return os._exit(1) if number == 2 else 1 / number

    results = run_tasks(invert, None, [1, 0, 2, 4, 5, 8, 10], workers=2)
    assert results[:1] + results[3:] == [1, 0.25, 0.2, 0.125, 0.1]
    assert results[1] == Failure("ZeroDivisionError: division by zero")
    assert "process running this case stopped" in results[2].message


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from engine.studies.parallel import run_tasks\nprint(run_tasks(pow, 2, [1, 2, 3], workers=2))"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, env=environment, timeout=120
    )
    assert done.stdout.strip() == "[2, 4, 8]", done.stderr
