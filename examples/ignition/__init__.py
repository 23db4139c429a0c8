"""The ignition delay of hydrogen, computed by Cantera."""
