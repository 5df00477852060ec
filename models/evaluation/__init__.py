"""Judging plans and policies: baselines, comparisons and their summaries."""
