import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bstats.analysis.outer_loops import analyse_state
from bstats.cores import cores, in_batches, in_parallel, parts_of, using_cores
from bstats.covariance.diagnostics import describe_implied
from bstats.errors import BstatsError
from tests.analysis import cases

CHAINS = {"sphere": cases.sphere_chain, "plane": cases.plane_chain}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("bstats.cores._PART_VALUES", 300)


def test_as_many_items_run_at_once_as_there_are_cores():
    together = threading.Barrier(3, timeout=60)
    with using_cores(3):
        arrivals = in_parallel(lambda _: together.wait(), range(6))
    assert sorted(arrivals) == [0, 0, 1, 1, 2, 2]


def test_one_core_means_the_callers_thread():
    with using_cores(1):
        assert set(in_parallel(lambda _: threading.get_ident(), range(9))) == {
            threading.get_ident()
        }


def test_nested_calls_end_and_keep_their_order():
    def row(i):
        return in_parallel(lambda j: (i, j, cores()), range(7))

    with using_cores(2):
        assert in_parallel(row, range(7)) == [[(i, j, 2) for j in range(7)] for i in range(7)]


def test_a_failure_in_any_thread_reaches_the_caller():
    together = threading.Barrier(2, timeout=60)

    def fail_elsewhere(caller):
        together.wait()
        if threading.get_ident() != caller:
            raise BstatsError("elsewhere")

    with using_cores(2), pytest.raises(BstatsError, match="elsewhere"):
        in_parallel(fail_elsewhere, [threading.get_ident()] * 2)


def test_large_states_are_in_hand_one_at_a_time():
    items = iter(range(5))
    with using_cores(4):
        assert next(in_batches(str, items, 10**9)) == "0"
    assert next(items) == 1


def test_blas_gets_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with using_cores(2):
            assert np.ones(3) @ np.ones(3) == 3
            assert 1 in threads()
        assert threads() == before


@pytest.mark.parametrize("count", [1, 5, 13, 137])
def test_parts_hold_everything_once(count):
    parts = [range(count)[part] for part in parts_of(count, 1000, fewest=6)]
    assert [index for part in parts for index in part] == list(range(count))
    assert min(map(len, parts)) >= min(count, 6)


@pytest.mark.parametrize("workers", [0, -1, 1.5])
def test_workers_are_a_whole_number(workers):
    with pytest.raises(BstatsError, match="--workers"), using_cores(workers):
        pass


@pytest.mark.parametrize("geometry", CHAINS)
def test_no_result_depends_on_the_cores(geometry, monkeypatch):
    monkeypatch.setattr("bstats.analysis.operators._BATCH", 7)
    monkeypatch.setattr("bstats.analysis.quality._MOST_DRAWS", 10)

    def results(workers):
        chain = CHAINS[geometry]()
        state = cases.background_for(chain)
        observations = cases.noisy(chain, state, cases.network(chain, 120))
        with using_cores(workers):
            analysis = analyse_state(chain, state, observations)
            figures = describe_implied(chain, 5)
        return analysis.state.fields, analysis.o_minus_a, {n: f.values for n, f in figures.items()}

    np.testing.assert_equal(results(3), results(1))


@pytest.mark.parametrize("geometry", CHAINS)
def test_many_vectors_give_what_each_gives_alone(geometry):
    root, rng = CHAINS[geometry]().square_root(), np.random.default_rng(0)
    for operator in root, root.H:
        vectors = rng.standard_normal((operator.shape[1], 5))
        with using_cores(2):
            np.testing.assert_array_equal((operator @ vectors).T, [operator @ v for v in vectors.T])
