"""Criteria, which score the points that could be run next. `base` has the interface and `table` lists them."""
