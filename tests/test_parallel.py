import logging
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import k2remos
from k2remos.errors import require
from k2remos.parallel import Workers, warn_once


def halve(number):
    warn_once("size", f"{number} is small")
    require(number % 2 == 0, f"{number} is odd")
    return number // 2


@pytest.mark.parametrize("kind", ["one", "threads", "processes"])
def test_results_failures_and_warnings_are_the_same_anywhere(kind, monkeypatch):
    def numbers():
        yield from range(50)
        raise k2remos.InputError("the list is damaged")

    events = []
    monkeypatch.setattr(
        logging.getLogger("k2remos.parallel"), "warning", lambda _, text, extra: events.append(text)
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        workers = Workers(
            nj=3 if kind == "threads" else 1,
            executor=pool if kind == "processes" else None,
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
