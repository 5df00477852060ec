"""The Python API, which the commands call too. Import its public names from `fairfare` itself.

pandas takes half a second to import, and most commands need no DataFrame. So `cities.py`, `fitting.py`,
`frames.py`, `operations.py` and `planning.py` import it only for type checking.
"""
