import os

import control
import joblib
import pytest
from pandas.testing import assert_frame_equal

import anisotropy_toolbox as at

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves its health pages even without a dashboard.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_study_gives_the_same_table_on_a_cluster_and_fills_the_cache(client, tmp_path):
    plant = control.ss(0.5, 1, 1, 0, True)

    def study(gain, trial, rng):
        response = at.simulate(plant * (1 / gain), rng.standard_normal(20))
        return {"rms": response.outputs.std(), "pid": os.getpid()}

    grid = {"gain": [0, 1, 2], "trial": range(3), "rng": 0}
    with joblib.parallel_config(backend="dask"):
        remote = at.sweep(study, cache=tmp_path, **grid)
    assert set(remote.pid.dropna()) <= set(client.run(os.getpid).values())
    assert remote.error.notna().sum() == 3
    assert_frame_equal(remote.drop(columns="pid"), at.sweep(study, 1, **grid).drop(columns="pid"))
    assert_frame_equal(remote, at.sweep(study, 1, cache=tmp_path, **grid))


def test_a_point_that_kills_a_cluster_worker_fails_alone(client):
    here = os.getpid()
    with joblib.parallel_config(backend="dask"):
        table = at.sweep(lambda k: os._exit(1) if k == 1 and os.getpid() != here else k, k=range(6))
    assert table.error[1].startswith("WorkerDied")
    assert table.drop(1).result.tolist() == [0, 2, 3, 4, 5]
