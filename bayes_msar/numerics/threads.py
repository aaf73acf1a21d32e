"""Threads for compiled work: they share the cores, report progress and stop on Ctrl-C."""

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from bayes_msar.errors import InputError, finite_number, whole_number

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def _cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that a container allows, under either version of cgroups."""
    quota, mount = math.inf, root / "sys/fs/cgroup"
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, kinds, group = line.split(":", 2)
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if kinds else ("cpu.max",)
            relative = Path(group.lstrip("/"))
            for folder in (
                (relative, *relative.parents) if not kinds or "cpu" in kinds.split(",") else ()
            ):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    words = " ".join((mount / kinds / folder / name).read_text() for name in names)
                    allowed, period = map(int, words.split())
                    quota = min(quota, allowed / period) if allowed > 0 else quota
    return quota


def count_cores(wanted: int | None) -> int:
    """The number that the user asked for, or else all that this process may use."""
    if wanted is not None:
        return whole_number("cores", wanted, 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_holders = 0
_settings = ExitStack()
_lock = threading.Lock()


@contextmanager
def borrowed_settings() -> Iterator[None]:
    """Hold BLAS to one thread, and put it and the warning filters back when the last call ends.

    Our matrices are small: BLAS threads would fight the chains and change the rounding. Libraries
    change the filters for a moment, and two threads that do so at once can make that permanent.
    """
    global _holders
    with _lock:
        if not _holders:
            _settings.enter_context(_controller().limit(limits=1, user_api="blas"))
            _settings.enter_context(warnings.catch_warnings())
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _settings.close()


class _Stopped(BaseException):
    """Another task failed, or the user pressed Ctrl-C."""


class OutOfTime(Exception):
    """The deadline of this work has passed."""


class OutOfSweeps(Exception):
    """A run needs more sweeps than it was allowed. Unlike a clock's, that verdict repeats."""


class _Task(threading.local):
    stop: threading.Event | None = None
    deadline = math.inf


_task = _Task()


def deadline_after(seconds: float | None) -> float:
    """On the monotonic clock, from a user's `time_limit`."""
    if seconds is not None and finite_number("time_limit", seconds) <= 0:
        raise InputError(f"time_limit must be a number of seconds above 0, not {seconds}.")
    return math.inf if seconds is None else time.monotonic() + seconds


def has_passed(deadline: float) -> bool:
    return time.monotonic() > deadline


def part_way(deadline: float, share: float) -> float:
    """The time at which this share of what is left has passed."""
    return (now := time.monotonic()) + share * (deadline - now)


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Work in this thread, and in its workers, raises OutOfTime at a checkpoint after then."""
    before, _task.deadline = _task.deadline, deadline
    try:
        yield
    finally:
        _task.deadline = before


def checkpoint() -> None:
    """Long work calls this often, and ends here once it is stopped or its time is up."""
    if _task.stop is not None and _task.stop.is_set():
        raise _Stopped
    if has_passed(_task.deadline):
        raise OutOfTime("The time limit was reached.")


def _join_task(stop: threading.Event, deadline: float) -> None:
    _task.stop, _task.deadline = stop, deadline


class Workers:
    """Runs tasks side by side, and passes on their progress."""

    def __init__(self, cores: int = 1, report: Callable[[str, int, int], None] | None = None):
        self.cores, self._report = cores, report
        self._lock = threading.Lock()
        self._stage, self._done, self._total = "", 0, 0
        self.allowance = math.inf  # of sweeps, in all stages

    def begin(self, stage: str, total: int) -> None:
        self._stage, self._done, self._total = stage, 0, total
        self.tick(0)

    def spend(self, sweeps: int) -> None:
        """Count sweeps that the progress bar does not show."""
        checkpoint()
        with self._lock:
            self.allowance -= sweeps
        if self.allowance < 0:
            raise OutOfSweeps

    def tick(self, steps: int = 1) -> None:
        self.spend(steps)
        with self._lock:
            self._done += steps
            if self._report:
                self._report(self._stage, self._done, self._total)

    def map(self, task: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        if self.cores == 1:
            return [task(item) for item in items]
        stop = threading.Event()
        pool = ThreadPoolExecutor(
            self.cores, initializer=_join_task, initargs=(stop, _task.deadline)
        )
        try:
            futures = [pool.submit(task, item) for item in items]
            pending = set(futures)
            while pending:  # a timeout keeps Ctrl-C alive on Windows
                done, pending = wait(pending, timeout=0.2, return_when="FIRST_EXCEPTION")
                for future in done:
                    future.result()
            return [future.result() for future in futures]
        except BaseException as error:
            stop.set()
            # Work goes on after a deadline, and must not share a chain with a thread that is left.
            pool.shutdown(wait=isinstance(error, OutOfTime | OutOfSweeps), cancel_futures=True)
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
