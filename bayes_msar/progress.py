"""Progress bars and warnings."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from bayes_msar.numerics.threads import Workers, borrowed_settings, count_cores


class _Bar(tqdm):
    """tqdm's own lock would fix multiprocessing's start method, and its monitor never ends."""

    monitor_interval = 0
    _lock = threading.RLock()


def wants_bar(progress: bool | None) -> bool:
    """By default, only where someone is watching."""
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


def make_bar(progress: bool | None, **options: object) -> tqdm:
    layout = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
    interval = 0.1 if sys.stderr.isatty() else 2.0  # keep a log file short
    return _Bar(disable=not wants_bar(progress), bar_format=layout, mininterval=interval, **options)


@contextmanager
def working(cores: int | None, progress: bool | None) -> Iterator[Workers]:
    """Threads, with a bar that follows its stages."""
    count = count_cores(cores)
    with make_bar(progress, total=1, desc="starting") as bar, borrowed_settings():

        def report(stage: str, done: int, total: int) -> None:
            if stage != bar.desc or done < bar.n:
                bar.set_description_str(stage, refresh=False)
                bar.reset(max(total, 1))
            bar.update(min(done, total) - bar.n)

        yield Workers(count, None if bar.disable else report)
