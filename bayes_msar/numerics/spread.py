"""Independent tasks, run here or on an executor."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import closing
from typing import TypeVar

from bayes_msar.errors import InputError
from bayes_msar.numerics.threads import Workers, count_cores

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor; for Dask, client.get_executor()."
        )


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _on_executor(
    executor: Executor, task: Callable[[Item], Answer], items: Mapping[int, Item]
) -> Generator[tuple[int, Answer | BaseException], None, None]:
    futures: dict[Future[Answer], int] = {}
    try:
        for k, item in items.items():
            try:
                futures[executor.submit(task, item)] = k
            except Exception as error:  # it is broken or shut down; Dask has errors of its own
                yield k, error
        while futures:
            # `wait` never reports a task that was cancelled before a worker took it.
            wait(futures, timeout=0.2, return_when="FIRST_COMPLETED")
            for future in [future for future in futures if future.done()]:
                lost = CancelledError("cancelled") if future.cancelled() else future.exception()
                yield futures.pop(future), lost or future.result()
    finally:
        for future in futures:
            future.cancel()


def spread(
    task: Callable[[Item], Answer],
    items: Mapping[int, Item],
    finish: Callable[[int, Answer | BaseException], None],
    executor: Executor | None,
    cores: int | None,
) -> None:
    """Pass each outcome to `finish` as it comes. A task that fails or is lost fails alone."""

    def here(k: int) -> None:
        outcome: Answer | BaseException
        try:
            outcome = task(items[k])
        except Exception as error:
            outcome = error
        finish(k, outcome)

    if executor is None:
        Workers(count_cores(cores)).map(here, items)
        return
    with closing(_on_executor(executor, task, items)) as outcomes:
        for k, outcome in outcomes:
            finish(k, outcome)
