import contextlib
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from rae_core.raster.stores.fingerprint import one_run, run_token
from rae_core.raster.stores.gdal import environment, setting
from rae_core.util.shared_state import ignoring_warnings
from rae_core.util.threads import in_threads, serial_libraries, thread_count, using_threads


def test_warnings_are_ignored_in_one_thread_and_of_one_category():
    before = list(warnings.filters)
    with ignoring_warnings(RuntimeWarning), ThreadPoolExecutor(1) as other:
        warnings.warn("ours", RuntimeWarning, stacklevel=1)
        with pytest.raises(UserWarning):
            warnings.warn("of another kind", UserWarning, stacklevel=1)
        with pytest.raises(RuntimeWarning):
            other.submit(warnings.warn, "the host's", RuntimeWarning).result()
    assert warnings.filters == before


def test_blas_stays_serial_until_the_last_thread_leaves():
    def sizes():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    with serial_libraries():  # loads BLAS
        pass
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other, contextlib.ExitStack() as later:
        with serial_libraries():
            other.submit(later.enter_context, serial_libraries()).result()
        assert 1 in other.submit(sizes).result()
        other.submit(later.close).result()
        assert sizes() == {2}


def test_a_calls_threads_and_run_reach_its_own_threads_only():
    def seen(_=None):
        return thread_count(), run_token()

    outside, theirs = seen(), []
    with using_threads(13), one_run():
        assert set(in_threads(seen, range(3))) == {(13, run_token())}
        assert run_token() != outside[1]
        (host := threading.Thread(target=lambda: theirs.append(seen()))).start()
        host.join()
    assert [*theirs, seen()] == [outside] * 2


def test_a_thread_keeps_none_of_gdals_options_from_a_call_in_the_main_thread():
    def call():
        with environment():
            pass

    with ThreadPoolExecutor(1) as other:
        with environment():
            other.submit(call).result()
        assert other.submit(setting, "GDAL_NUM_THREADS").result() == setting("GDAL_NUM_THREADS")
