"""Many snapshots of one net, in parallel and resumable."""

from .result import StudyResult
from .run import run_study

__all__ = ["StudyResult", "run_study"]
