"""Pricing a table of requests from a stored plan.

`price_list.py` reads what the plan charges, `requests.py` finds each request's zones and slot, and `copy.py`
writes the table again with its prices.
"""
