import os
import random
import threading

import control
import joblib
import numpy as np
import pandas
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import anisotropy_toolbox as at


def test_a_lambda_over_two_lists_gives_a_row_for_each_pair():
    table = at.sweep(lambda a, p: a * p, a=[1, 2, 3], p=[0.5, 2.0])
    assert list(table) == ["a", "p", "result", "error"]
    assert table.a.tolist() == [1, 1, 2, 2, 3, 3]
    assert table.result.tolist() == [0.5, 2, 1, 4, 1.5, 6]
    assert [table[name].dtype.kind for name in ("a", "p", "result")] == ["i", "f", "f"]
    assert table.error.isna().all()


def test_the_work_goes_to_other_processes_unless_one_job_is_asked_for():
    assert os.getpid() not in at.sweep(lambda k: os.getpid(), 2, k=range(4)).result.tolist()
    assert at.sweep(lambda k: os.getpid(), 1, k=[0]).result[0] == os.getpid()
    with joblib.parallel_config(n_jobs=1):
        assert at.sweep(lambda k: os.getpid(), k=[0]).result[0] == os.getpid()


def test_dicts_become_columns_and_no_key_overwrites_another_column():
    def study(a):
        return {"a": -a, "error": 0.5, "result_a": 7} if a == 1 else {"other": np.array(2.0)}

    table = at.sweep(study, 1, a=[1, 2])
    assert list(table) == ["a", "result_result_a", "result_error", "result_a", "other", "error"]
    assert table.iloc[0, :4].tolist() == [1, -1, 0.5, 7]
    assert np.array_equal(table.other, [np.nan, 2], equal_nan=True)
    assert table.error.isna().all()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failed_point_has_its_error_in_its_row_and_the_rest_go_on(n_jobs):
    def study(k):
        if k == 1:
            raise at.InfeasibleError("no filter")
        if k == 2:
            raise SystemExit(3)
        return threading.Lock() if k == 3 else k

    table = at.sweep(study, n_jobs, k=range(5))
    assert table.error[1:3].tolist() == ["InfeasibleError: no filter", "SystemExit: 3"]
    assert "pickle" in table.error[3]
    assert table[table.error.isna()].result.tolist() == [0, 4]


def test_a_point_that_kills_its_worker_fails_alone():
    table = at.sweep(lambda k: os._exit(1) if k == 2 else k, 2, k=range(12))
    assert table.error[2].startswith("WorkerDied")
    assert table.drop(2).result.tolist() == [0, 1, *range(3, 12)]


def test_random_results_do_not_depend_on_the_workers():
    shared = np.random.default_rng(1)

    def study(k, rng):
        legacy = np.random.rand()  # noqa: NPY002
        return {"own": rng.random(), "np": legacy, "py": random.random(), "copy": shared.random()}

    one, two = (at.sweep(study, n_jobs, rng=7, k=[0, 1, 2, 2, 2]) for n_jobs in (1, 2))
    assert_frame_equal(one, two, check_exact=True)
    assert len(np.unique(one[["own", "np", "py"]])) == 15
    assert not np.isin(at.sweep(study, 1, rng=8, k=[0, 1]).own, one.own).any()


@given(st.permutations(range(5)), st.integers(0, 2**70))
def test_the_noise_of_a_point_does_not_depend_on_the_rest_of_the_grid(order, seed):
    def study(a, p, rng):
        return rng.random()

    whole = at.sweep(study, 1, rng=seed, a=np.arange(5), p=[0.5, 1.0]).set_index(["a", "p"])
    part = at.sweep(study, 1, rng=seed, p=1.0, a=order[:3])
    assert part.result.tolist() == [whole.result[a, 1.0] for a in order[:3]]


def test_an_unseeded_study_is_fresh_but_can_be_repeated():
    def draw(rng):
        return at.sweep(lambda k, rng: rng.random(), 1, rng=rng, k=[0])

    first = draw(None)
    assert draw(None).result[0] != first.result[0]
    assert draw(first.attrs["rng"]).result[0] == first.result[0]
    assert_frame_equal(draw(np.random.default_rng(0)), draw(np.random.default_rng(0)))


def test_the_arguments_and_the_global_generator_are_left_unchanged():
    weights, state = np.ones(2), random.getstate()
    table = at.sweep(lambda w, k: np.add(w, k, out=w)[0], 1, w=[weights], k=[1, 2])
    assert table.result.tolist() == [2, 3]
    assert weights.tolist() == [1, 1]
    assert not np.shares_memory(table.w[0], weights)
    assert random.getstate() == state


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_class_of_a_script_still_follows_its_variables_after_a_study(n_jobs):
    script = {"__name__": "__main__", "gain": 1}
    exec("class Loop:\n def dcgain(self): return gain", script)
    Loop = script["Loop"]
    for script["gain"] in (1, 10):
        table = at.sweep(lambda k: {"gain": Loop().dcgain(), "loop": Loop()}, n_jobs, k=range(4))
        assert isinstance(table.loop[0], Loop)
        assert {*table.gain, Loop().dcgain()} == {script["gain"]}


def test_systems_may_be_closed_over_swept_and_returned():
    lag = control.ss(0.5, 1, 1, 0, 0.1, inputs="wind", states="speed", name="lag")
    others = [control.ss([], [], [], 3, 0.1), control.tf(1, [1, 0.5], 0.1)]
    table = at.sweep(
        lambda sys, fixed: {"both": lag * sys, "same": fixed}, 2, sys=others, fixed=lag
    )
    assert [both.dcgain() for both in table.both] == pytest.approx([6, 4 / 3])
    copy = table.same[1]
    assert (copy.name, copy.input_labels, copy.state_labels) == ("lag", ["wind"], ["speed"])
    assert copy.dt == 0.1
    assert "StateSpace" in str(table)


def test_any_sequence_is_an_axis_and_anything_else_one_value():
    axes = {"a": pandas.Series([1, 2]), "b": (k for k in (3, 4)), "c": {5: 6}.values()}
    fixed = {"form": "delayed", "options": {"N": 2}, "known": None, "plant": at.plants.tu154()}
    table = at.sweep(lambda **point: np.eye(2) * point["options"]["N"], 1, **axes, **fixed)
    assert table[["a", "b", "c"]].to_numpy().tolist() == [[a, b, 6] for a in (1, 2) for b in (3, 4)]
    assert table.form[3] == "delayed"
    assert table.result[3].tolist() == [[2, 0], [0, 2]]


def test_progress_is_shown_on_request_only(capsys):
    at.sweep(lambda k: k, 1, k=range(3))
    assert capsys.readouterr() == ("", "")
    at.sweep(lambda k: k, 1, progress=True, k=range(3))
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ControlArgument, "needs a grid"),
        ({"b": [1]}, ControlArgument, r"grid's names \(b\)"),
        ({"a": []}, ControlDimension, "at least one value"),
        ({"a": np.eye(2)}, ControlDimension, r"\[a\] for one matrix"),
        ({"a": range(10**12)}, ControlArgument, "at most 1,000,000"),
        ({"a": [threading.Lock()]}, ControlArgument, "a must be something that can be copied"),
        ({"a": [1], "error": [1]}, ControlArgument, "column of failures"),
        ({"a": [1], "n_jobs": 0}, ControlArgument, "n_jobs"),
        ({"n_jobs": {"a": [1]}}, ControlArgument, "grid by name"),
        ({"a": [1], "rng": [1, 2]}, ControlArgument, "one seed"),
        ({"a": [1], "rng": -1}, ControlArgument, "rng"),
        ({"a": [1], "cache": True}, ControlArgument, "path of a folder"),
    ],
)
def test_a_mistaken_call_is_refused_before_any_work(arguments, error, message):
    with pytest.raises(error, match=message):
        at.sweep(lambda a: a, **arguments)


def test_a_backend_that_withholds_results_is_refused():
    with joblib.parallel_config("multiprocessing"), pytest.raises(ControlArgument, match="backend"):
        at.sweep(lambda a: a, 2, a=[1])
