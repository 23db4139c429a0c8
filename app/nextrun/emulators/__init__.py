"""Emulators of one output on the unit cube. `base` has the interface and `families` the table of them."""
