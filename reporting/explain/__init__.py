"""`fairfare explain`: one arc's price, or one driver's pay, in words and small tables."""
