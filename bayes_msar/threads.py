"""Threads for compiled work: they share the cores, report progress and stop on Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_holders = 0
_limit: Any = None
_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small. BLAS threads would fight the chains and change the rounding."""
    global _holders, _limit
    with _lock:
        _limit = _limit if _holders else _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()


class _Stopped(BaseException):
    """Another task failed, or the user pressed Ctrl-C."""


_task = threading.local()


def checkpoint() -> None:
    """Long work calls this often, and ends here once its crew has been stopped."""
    stop = getattr(_task, "stop", None)
    if stop is not None and stop.is_set():
        raise _Stopped


class Crew:
    """Runs tasks side by side, and passes on their progress."""

    def __init__(self, cores: int = 1, report: Callable[[str, int, int], None] | None = None):
        self.cores, self._report = cores, report
        self._lock = threading.Lock()
        self._stage, self._done, self._total = "", 0, 0

    def begin(self, stage: str, total: int) -> None:
        self._stage, self._done, self._total = stage, 0, total
        self.tick(0)

    def tick(self, steps: int = 1) -> None:
        checkpoint()
        with self._lock:
            self._done += steps
            if self._report:
                self._report(self._stage, self._done, self._total)

    def map(self, task: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        if self.cores == 1:
            return [task(item) for item in items]
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.cores, initializer=setattr, initargs=(_task, "stop", stop))
        try:
            futures = [pool.submit(task, item) for item in items]
            pending = set(futures)
            while pending:  # a timeout keeps Ctrl-C alive on Windows
                done, pending = wait(pending, timeout=0.2, return_when="FIRST_EXCEPTION")
                for future in done:
                    future.result()
            return [future.result() for future in futures]
        except BaseException:
            stop.set()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
