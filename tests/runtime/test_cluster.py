"""Shards and a real Dask cluster give what one process gives."""

import asyncio
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial

import distributed
import lhotse
import pytest

import k2remos
from k2remos.runtime.cluster import dask_executor
from k2remos.runtime.workers import Workers
from tests.helpers import run, tone_corpus, write_data_dir


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    write_data_dir(folder / "data", tone_corpus(40))
    k2remos.train(folder / "data").save(folder / "model.npz")
    return folder


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    # Even without a dashboard, the scheduler serves its health on a port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


def simulate(folder, name, *options):
    out = folder / f"{name}.jsonl"
    done = run("simulate", folder / "data", "--noise", "car", "--snr", 9, "--out", out, *options)
    assert done.exit_code == 0, done.stderr
    return out.read_text().splitlines()


def decode(folder, *options):
    return run("decode", folder / "data", "--model", folder / "model.npz", *options)


def test_commands_give_the_same_bytes_on_a_cluster(folder, cluster):
    remote = "--scheduler", cluster.scheduler_address

    def remotely(command):
        before = cluster.scheduler.n_tasks
        result = command()
        assert cluster.scheduler.n_tasks > before + 8
        return result

    assert remotely(lambda: simulate(folder, "remote", *remote)) == simulate(folder, "local")
    remotely(lambda: run("train", folder / "data", "--out", folder / "remote.npz", *remote))
    assert (folder / "remote.npz").read_bytes() == (folder / "model.npz").read_bytes()
    assert remotely(lambda: decode(folder, *remote)).stdout == decode(folder).stdout


def test_losing_a_worker_mid_run_changes_nothing(folder, cluster):
    corpus = {f"{key}-{n}": value for key, value in tone_corpus(40).items() for n in range(3)}
    recognizer, found = k2remos.Recognizer(folder / "model.npz"), []
    with (
        distributed.Client(cluster) as client,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        pids = client.run(os.getpid)
        for hypothesis in recognizer.decode(corpus, executor=executor):
            found.append(hypothesis)
            if len(found) == 1:
                [holders] = (v for k, v in client.who_has().items() if k.startswith("loads"))
                os.kill(pids[holders[0]], signal.SIGKILL)
        assert holders[0] not in client.nthreads()
    assert [[*one.ctm()] for one in found] == [[*one.ctm()] for one in recognizer.decode(corpus)]


def test_a_scheduler_that_is_not_there_is_named(folder, monkeypatch):
    monkeypatch.setattr("k2remos.runtime.cluster._SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"{address}: no Dask scheduler" in decode(folder, "--scheduler", address).stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "k2remos[dask]" in decode(folder, "--scheduler", address).stderr


def test_shards_add_up_to_the_whole(folder):
    shards = [decode(folder, "--job", f"{job}/3").stdout.splitlines() for job in (1, 2, 3)]
    assert sorted(line for shard in shards for line in shard) == decode(folder).stdout.splitlines()
    shards = [simulate(folder, f"part{job}", "--job", f"{job}/3") for job in (1, 2, 3)]
    assert sorted(line for shard in shards for line in shard) == simulate(folder, "whole")


def test_jobs_that_write_the_same_audio_into_one_folder_at_once_do_no_harm(folder, tmp_path):
    def job(number):
        data = k2remos.read_data(folder / "data", job=(1 + number % 2, 2))
        return k2remos.simulate(data, noise="white", snr=9, out=tmp_path / f"{number}.jsonl")

    with ThreadPoolExecutor(4) as pool:
        for cuts in pool.map(job, range(4)):
            lhotse.validate(cuts.to_eager(), read_data=True)
    assert len(list((tmp_path / "simulated-audio").iterdir())) == 40


@pytest.mark.parametrize("job", ["0/2", "3/2", "2", "JOB/4"])
def test_a_job_that_cannot_be_is_refused(folder, job):
    assert "is not I/N" in decode(folder, "--job", job).stderr


@pytest.mark.parametrize("command", ["train", "estimate-room"])
def test_commands_that_need_all_the_data_take_no_shard(folder, command):
    assert "No such option" in run(command, folder / "data", "--job", "1/2").stderr


def test_ctrl_c_gives_no_traceback_while_results_are_on_their_way(folder, cluster, tmp_path):
    (tmp_path / "wav.scp").write_text("".join(f"{n} {folder}/data/u000.wav\n" for n in range(9999)))
    options = "--out", tmp_path / "out", "--nj", "8", "--scheduler", cluster.scheduler_address
    with subprocess.Popen(
        [sys.executable, "-m", "k2remos", "export", tmp_path, *options],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not list(tmp_path.glob("out/*/.journal")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].strip() == b"Aborted!"


@pytest.fixture
def client_log(caplog):
    """The tracebacks that Dask's client logs."""
    caplog.set_level(logging.INFO, "distributed.batched")
    loggers = [logging.getLogger(name) for name in ("distributed.batched", "tornado.application")]
    for logger in loggers:
        logger.addHandler(caplog.handler)
    yield lambda: {type(record.exc_info[1]) for record in caplog.records if record.exc_info}
    for logger in loggers:
        logger.removeHandler(caplog.handler)


def test_a_message_that_is_cut_off_as_the_client_closes_is_not_logged(cluster, client_log):
    lost = []

    async def write(messages, **options):
        if {"op": "close-client"} not in messages:
            return await send(messages, **options)
        lost.extend(messages)
        raise distributed.comm.CommClosedError

    with dask_executor(cluster.scheduler_address) as executor:
        connection = executor._client.scheduler_comm.comm
        send, connection.write = connection.write, write
    assert lost
    assert client_log() == set()


def test_a_result_that_is_cancelled_on_its_way_is_not_logged(cluster, client_log, monkeypatch):
    gather, arrived, cancelled = distributed.Client._gather, threading.Event(), threading.Event()

    async def slowly(*arguments, **options):
        result = await gather(*arguments, **options)
        arrived.set()
        cancelled.wait(60)
        return result

    monkeypatch.setattr(distributed.Client, "_gather", slowly)
    with dask_executor(cluster.scheduler_address) as executor:
        future = executor.submit(abs, -1)
        assert arrived.wait(60) and future.cancel()
        cancelled.set()
        executor._client.loop.add_callback(lambda: 1 / 0)  # Any other error is still shown.
        executor._client.sync(asyncio.sleep, 0.1)
    assert client_log() == {ZeroDivisionError}


def test_a_result_that_is_lost_on_its_way_ends_the_run(cluster, monkeypatch):
    async def lost(*arguments, **options):
        raise distributed.comm.CommClosedError("Stream is closed")

    monkeypatch.setattr(distributed.Client, "_gather", lost)
    with (
        pytest.raises(k2remos.InputError, match="the cluster gave up: Stream is closed"),
        dask_executor(cluster.scheduler_address) as executor,
    ):
        executor.submit(abs, -1).result(20)


def test_a_functions_own_error_is_not_blamed_on_the_cluster(cluster, tmp_path):
    with pytest.raises(FileNotFoundError), dask_executor(cluster.scheduler_address) as executor:
        executor.submit(os.stat, tmp_path / "missing").result(20)


def write_slowly(folder, number):
    """The first item fails while another one is being written."""
    if number == 0:
        while not list(folder.iterdir()):
            time.sleep(0.01)
        raise k2remos.InputError("the first fails")
    (folder / f"{number}.begun").touch()
    time.sleep(0.3)
    (folder / f"{number}.written").touch()


@pytest.mark.parametrize("kind", ["ours", "Dask's", "threads"])
def test_no_task_writes_after_its_batch_has_ended(cluster, tmp_path, kind):
    with ExitStack() as stack:
        executor = stack.enter_context(
            {
                "ours": lambda: dask_executor(cluster.scheduler_address),
                "Dask's": lambda: stack.enter_context(distributed.Client(cluster)).get_executor(),
                "threads": lambda: ThreadPoolExecutor(2),
            }[kind]()
        )
        with pytest.raises(k2remos.InputError, match="the first fails") as caught:
            list(Workers(executor=executor).map(partial(write_slowly, tmp_path), range(4)))
        at_the_end = sorted(tmp_path.iterdir())
        time.sleep(0.5)
        assert caught.traceback and sorted(tmp_path.iterdir()) == at_the_end


def test_cancelled_tasks_leave_the_cluster(cluster):
    with dask_executor(cluster.scheduler_address) as executor:
        futures = [executor.submit(time.sleep, 0.5) for _ in range(200)]
        futures[0].result(60)
        for future in futures:
            future.cancel()
        assert not wait(futures, 20).not_done
        deadline = time.monotonic() + 20  # They would take 50 s.
        while any(key.startswith("_call") for key in list(cluster.scheduler.tasks)):
            assert time.monotonic() < deadline
            time.sleep(0.05)
