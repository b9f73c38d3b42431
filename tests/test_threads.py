import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from densreg import _threads
from densreg._threads import one_thread
from densreg.density.learners.base import workers


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_blocks_give_the_threads_back_when_the_last_ends():
    with threadpool_limits(2, user_api="blas"):
        before, first, second = blas_threads(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before == {2}


def test_another_thread_can_set_the_limit_after_this_one_has():
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(1) as other:
        limited = one_thread()(blas_threads)
        assert limited() == other.submit(limited).result() == {1}
        assert blas_threads() == {2}


def test_a_library_with_a_limit_for_each_thread_is_limited_in_the_workers(monkeypatch):
    class Library(threading.local):
        n_threads = 2

        def get_num_threads(self):
            return self.n_threads

        def set_num_threads(self, n_threads):
            self.n_threads = n_threads

    library, both_at_work = Library(), threading.Barrier(2, timeout=20)
    monkeypatch.setattr(_threads, "_blas", lambda: [library])

    def work(_):
        both_at_work.wait()
        return library.n_threads

    with one_thread(), workers(2) as threads:
        assert threads.map(work, range(2)) == [1, 1]
    assert library.n_threads == 2
