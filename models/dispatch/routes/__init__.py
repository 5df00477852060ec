"""Phase 1: prices and dispatch."""
