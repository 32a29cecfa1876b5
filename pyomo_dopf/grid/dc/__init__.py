"""The DC approximation: flows, shift factors, Kron reduction and outages."""
