import logging
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import k2remos
from k2remos.errors import require
from k2remos.runtime.workers import Workers, warn_once


def halve(number):
    warn_once("size", f"{number} is small")
    require(number % 2 == 0, f"{number} is odd")
    return number // 2


@pytest.mark.parametrize("kind", ["one", "nj", "executor"])
def test_results_failures_and_warnings_are_the_same_anywhere(kind, monkeypatch):
    def numbers():
        yield from range(50)
        raise k2remos.InputError("the list is damaged")

    events = []
    monkeypatch.setattr(
        logging.getLogger("k2remos.runtime.workers"),
        "warning",
        lambda _, text, extra: events.append(text),
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        workers = Workers(
            nj=2 if kind == "nj" else 1,
            executor=pool if kind == "executor" else None,
            on_error=lambda error: events.append(str(error)),
        )
        with pytest.raises(k2remos.InputError, match="the list is damaged"):
            events.extend(workers.map(halve, numbers()))
    assert events == ["0 is small", *(f"{n} is odd" if n % 2 else n // 2 for n in range(50))]


def test_a_large_executor_is_kept_busy():
    everyone = threading.Barrier(40, timeout=20)
    with ThreadPoolExecutor(40) as pool:
        arrivals = Workers(executor=pool).map(lambda _: everyone.wait(), range(40))
        assert sorted(arrivals) == list(range(40))


def test_items_are_drawn_only_a_little_ahead():
    items = iter(range(10_000))
    next(Workers(nj=2).map(abs, items))
    assert next(items) < 100


def test_nj_means_other_processes_in_the_present_folder(tmp_path, monkeypatch):
    for folder in tmp_path, tmp_path.parent:
        monkeypatch.chdir(folder)
        places = list(Workers(nj=2).map(lambda _: (os.getpid(), Path.cwd()), range(4)))
        assert {cwd for _, cwd in places} == {folder}
        assert os.getpid() not in {pid for pid, _ in places}


def test_a_worker_that_loads_a_large_model_is_not_replaced_as_if_it_leaked():
    pytest.importorskip("psutil")  # Without it, loky doesn't watch the memory.
    model = []

    def work(number):
        if number > 3 and not model:
            model.append(b"x" * 400_000_000)
            time.sleep(1.1)  # loky looks once a second.
        time.sleep(0.06)
        return os.getpid()

    assert len(set(Workers(2).map(work, range(12)))) <= 2


def test_what_a_worker_logs_reaches_the_parent(monkeypatch):
    records, name = [], "k2remos.elsewhere"
    monkeypatch.setattr(logging.getLogger(name), "handle", records.append)
    list(Workers(nj=2).map(lambda n: logging.getLogger(name).warning("item %d", n), range(3)))
    assert [record.getMessage() for record in records] == ["item 0", "item 1", "item 2"]


def test_work_that_cannot_be_pickled_is_done_here():
    lock = threading.Lock()
    assert list(Workers(nj=2).map(lambda n: lock.locked() + n, range(3))) == [0, 1, 2]


def test_quick_items_with_one_affinity_come_to_share_a_task():
    tasks = []

    class Noting(ThreadPoolExecutor):
        def submit(self, task, batch):
            tasks.append(batch)
            return super().submit(task, batch)

    with Noting(1) as executor:
        workers = Workers(executor=executor, affinity=lambda item: item // 5)
        assert list(workers.map(abs, range(200))) == list(range(200))
    assert all(batch[0] // 5 == batch[-1] // 5 for batch in tasks)
    assert tasks[-1] == [195, 196, 197, 198, 199]
