"""Response files: the quotes of one day, in one or several parts."""

from .day import Reject, ResponseBatch, read_responses, write_rejects, write_responses
from .layout import LogLayout

__all__ = ["LogLayout", "Reject", "ResponseBatch", "read_responses", "write_rejects", "write_responses"]
