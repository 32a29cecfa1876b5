"""The AC equations to first order around a base point, after Eldridge and others."""
