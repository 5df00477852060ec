"""Trip records as their publishers lay them out."""
