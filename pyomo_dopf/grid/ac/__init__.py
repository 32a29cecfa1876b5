"""The AC equations: admittances, power flow, and their linearisation."""
