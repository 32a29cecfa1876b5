"""Results: their verification, tables, files, plots and report. No Pyomo."""
