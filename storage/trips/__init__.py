"""Reading trip records, in the layouts that cities, warehouses and operators export.

Start reading at `read.py`. A role is the meaning of a column, such as `pickup_time` or `miles`, whatever its
heading. The window is the part of each day that the city's slots cover. Every row becomes a trip, or is
counted under the reason for which it was left out.
"""
