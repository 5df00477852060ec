"""The Python API, which the commands call too. Import its public names from `fairfare` itself.

pandas takes half a second to import, and most commands need no DataFrame. So `cities.py`, `fitting.py`,
`frames.py`, `operations.py`, `orders.py` and `planning.py` do not import it at run time.
"""
