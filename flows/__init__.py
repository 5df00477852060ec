"""Prefect flows: daily, backfill, replay and study."""
