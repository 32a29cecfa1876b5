"""Distributed and lazy-constraint optimal power flow for Pyomo."""
