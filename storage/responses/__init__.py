"""Reading and writing response files, which list the prices quoted on one day and riders' answers.

A day may come in several files, called parts. A look is one quote shown to a rider, and a rider's repeated
looks at the same trip count as one request. Start reading at `day.py`.
"""

from .day import Reject, ResponseBatch, read_responses, write_rejects, write_responses
from .layout import LogLayout

__all__ = ["LogLayout", "Reject", "ResponseBatch", "read_responses", "write_rejects", "write_responses"]
