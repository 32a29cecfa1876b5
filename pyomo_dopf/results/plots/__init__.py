"""Plots of results, by Matplotlib. Each draws on one Axes, and only from a result's tables."""
