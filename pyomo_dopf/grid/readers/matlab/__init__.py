"""An interpreter for the small part of MATLAB that case files use. Nothing is passed to `eval`."""
