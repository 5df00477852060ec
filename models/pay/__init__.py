"""Phase 2: fair pay."""
