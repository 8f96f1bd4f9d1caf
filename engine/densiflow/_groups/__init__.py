"""Rows that belong together: customers with their orders, or one series through time.

Groups nest in **levels**. Level 0 has a **unit** for each value of the outermost key, each further
key has its level, and the units of the last level are the rows. A column is of the first level
within whose units it is constant. A series is one unit of level 0, with no key.

The ordinary model stays the law of a row that is alone. `copying.py` draws whole groups, a level at
a time, and `context.py` gives a cell's law given its row and the row's **mates**.
"""
