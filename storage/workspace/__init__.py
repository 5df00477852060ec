"""The folder that a daily job lives in."""
