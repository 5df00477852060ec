"""First-come dispatch: riders who accept take the free cars, and a share of the rest repositions."""
