"""A study outlives its tasks' failures and its scheduler, and its workers do not outlive it."""

import subprocess
import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

import pytest

import bnp_ecology as be
from bnp_ecology.cli.studying import _running
from bnp_ecology.studies.execution import Task, execute
from bnp_ecology.studies.journal import Journal


def test_only_the_task_that_failed_runs_again(tmp_path):
    calls = []

    def work(key):
        calls.append(key)
        if calls == ["a"]:
            raise MemoryError
        return {"status": "ok"}

    tasks = {key: Task({}, lambda key=key: work(key)) for key in "ab"}
    with ThreadPoolExecutor(1) as thread:
        runs = [execute(tasks, Journal(tmp_path / "journal", {}), thread, False) for _ in range(3)]
    assert [run["status"].tolist() for run in runs] == [["failed", "ok"], ["ok", "ok"], ["ok", "ok"]]
    assert calls == ["a", "b", "a"]
    assert "error" not in runs[-1]


def test_a_scheduler_that_goes_away_leaves_a_run_to_resume(tmp_path):
    distributed = pytest.importorskip("distributed")
    # With no worker, the tasks are still waiting when it closes.
    cluster = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address=None, processes=False
    )
    tasks = {key: Task({}, dict) for key in "ab"}
    journal = Journal(tmp_path / "journal", {})

    def run():
        arguments = Namespace(seed=1, workers=None, scheduler=cluster.scheduler_address, out="results")
        with _running(arguments) as running:
            executor, submit = running["executor"], running["executor"].submit

            def submit_then_close(*work):
                future = submit(*work)
                cluster.close()
                return future

            executor.submit = submit_then_close
            execute(tasks, journal, executor, False)

    with cluster, pytest.raises(be.DataError, match=r"went away.*again to resume"):
        run()
    assert not journal.rows


def test_a_worker_ends_with_its_parent_where_getppid_never_changes():
    worker = (
        "import os, sys, time; from bnp_ecology.studies.execution import _end_with_parent;"
        "os.getppid = lambda: int(sys.argv[1]); _end_with_parent(os.getppid());"
        "print(flush=True); time.sleep(100)"
    )
    with (
        subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent,
        subprocess.Popen([sys.executable, "-c", worker, str(parent.pid)], stdout=subprocess.PIPE) as child,
    ):
        child.stdout.readline()
        assert child.poll() is None
        parent.kill()
        assert child.wait() == 1
