"""A real dask scheduler and worker processes, all on loopback and with no dashboard."""

import os
import signal
import time

import pandas as pd
import psutil
import pytest

import jsdm
from jsdm.cli.main import main
from jsdm.fitting.run import fit_model
from jsdm.fitting.workers import ClusterWorkers
from jsdm.parallel import map_tasks
from tests.tiny_runs import SHORT, assert_same_run, tiny_community, tiny_model

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note"),
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    fit_model(tiny_model(), draws=1, **SHORT)  # So that the workers find compiled code.
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_tasks_run_on_the_workers_in_order_with_their_items_intact(client):
    items = [(len, "not a dask task"), {"a": [1, 2]}, *range(20)]
    results = list(map_tasks(lambda item: (item, os.getpid()), items, client=client))
    assert [item for item, _ in results] == items
    assert {pid for _, pid in results} <= set(client.run(os.getpid).values())


def test_an_input_error_on_a_worker_reaches_the_user(client):
    def refuse(item):
        raise jsdm.InputError(f"fold {item} is empty")

    with pytest.raises(jsdm.InputError, match="^fold 3 is empty$"):
        list(map_tasks(refuse, [3], client=client))


def test_cross_validation_is_the_same_on_a_cluster(client):
    options = {**SHORT, "draws": 10, "chains": 1}
    here = jsdm.cross_validate(tiny_model(), 2, **options)
    there = jsdm.cross_validate(tiny_model(), 2, client=client, **options)
    pd.testing.assert_frame_equal(there.sites, here.sites, check_exact=True)
    pd.testing.assert_frame_equal(there.predictions, here.predictions, check_exact=True)


def test_the_command_line_takes_a_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.setattr("jsdm.cli.outputs.write_outputs", lambda *_: [])
    tiny_community().y.to_csv(tmp_path / "y.csv")
    command = ["fit", str(tmp_path / "y.csv"), "--draws=5", "--warmup=5", "--thin=1", "--seed=1"]
    assert main([*command, "--out", str(tmp_path / "here")]) == 0
    monkeypatch.setattr("jsdm.fitting.sampling.ThreadWorkers", None)
    address = client.scheduler.address
    assert main([*command, "--out", str(tmp_path / "there"), "--scheduler", address]) == 0
    assert_same_run(*(jsdm.load(tmp_path / name / "fit.nc") for name in ("here", "there")))


def test_a_worker_killed_in_the_middle_of_a_block_changes_no_draw(client, monkeypatch, tmp_path):
    submit, pids, killed = ClusterWorkers.submit, client.run(os.getpid), []

    def submit_and_kill(self, index, stop):
        future = submit(self, index, stop)
        while stop > 100 and not killed and not future.done():
            for worker in [worker for worker, tasks in client.processing().items() if tasks][:1]:
                os.kill(pids[worker], signal.SIGKILL)
                killed.append(worker)
            time.sleep(0.001)
        return future

    monkeypatch.setattr(ClusterWorkers, "submit", submit_and_kill)
    options = {**SHORT, "draws": 200}
    result = fit_model(tiny_model(), client=client, checkpoint=tmp_path / "run.nc", **options)
    assert len(killed) == 1
    assert killed[0] not in client.nthreads()
    assert_same_run(result, fit_model(tiny_model(), **options))


def test_this_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
