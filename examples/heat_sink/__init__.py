"""A finned heat sink, solved by finite elements in scikit-fem."""
