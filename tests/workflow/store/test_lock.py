import contextlib
import json
import os
import subprocess
import sys
import threading

import pytest

from workflow import BadInput, StudyError
from workflow.store import lock
from workflow.store.lock import Lock


@pytest.fixture(autouse=True)
def _quick_beats(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.1)
    monkeypatch.setattr(lock, "SILENT_SECONDS", 1.0)


def leave_lock(folder, **changes):
    (folder / ".lock-1").write_text(json.dumps(lock._identity() | changes))


def test_a_second_writer_is_refused_and_told_who_holds_the_store(run, tmp_path):
    store = tmp_path / "study"
    run(store=store)
    held = Lock(store, store)
    with pytest.raises(BadInput, match=f"process {os.getpid()} "):
        run("realisations=4", store=store)
    held.release()
    assert run("realisations=4", store=store).sizes["realisation"] == 4


def test_a_dead_process_holds_nothing(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        leave_lock(tmp_path, pid=process.pid)
    Lock(tmp_path, tmp_path).release()
    assert not list(tmp_path.iterdir())


def test_a_reused_process_id_holds_nothing(tmp_path):
    leave_lock(tmp_path, born=1.0)
    assert lock.writer(tmp_path) is None


def test_a_lock_from_another_node_holds_while_it_beats_and_then_clears(tmp_path):
    leave_lock(tmp_path, host="node17", job="42")
    stop = threading.Event()

    def beat():
        while not stop.wait(0.05):
            os.utime(tmp_path / ".lock-1")

    thread = threading.Thread(target=beat)
    thread.start()
    try:
        with pytest.raises(BadInput, match=r"node17.*job 42"):
            Lock(tmp_path, tmp_path)
    finally:
        stop.set()
        thread.join()
    Lock(tmp_path, tmp_path).release()
    assert lock.writer(tmp_path) is None


def test_of_many_that_start_together_one_wins(tmp_path):
    leave_lock(tmp_path, born=1.0)
    barrier, winners = threading.Barrier(8), []

    def contend():
        barrier.wait()
        with contextlib.suppress(BadInput):
            winners.append(Lock(tmp_path, tmp_path))

    threads = [threading.Thread(target=contend) for _ in range(8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(winners) == 1
    winners[0].release()


def test_a_writer_that_was_taken_for_dead_writes_no_more(tmp_path):
    held = Lock(tmp_path, tmp_path)
    (tmp_path / ".lock-2").write_text(json.dumps(lock._identity() | {"host": "node17"}))
    with pytest.raises(StudyError, match="taken over"):
        held.check()
    held.release()
    assert (tmp_path / ".lock-2").exists()
