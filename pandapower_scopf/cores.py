"""How much of the machine a run may use."""

import os

MOST_THREADS = 4


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """No more than ``OMP_NUM_THREADS``, by which a study's workers keep to one core each."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(usable_cores(), int(asked) if asked.isdigit() else MOST_THREADS, MOST_THREADS))
