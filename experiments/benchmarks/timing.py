"""Timing on a noisy host, where the fastest of a few runs says most."""

import time


def fastest(work, repeats=1):
    """The least seconds that `work` took, and its answer."""
    times = []
    for _ in range(repeats):
        answer = None  # or two answers would count in the peak memory
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return min(times), answer
