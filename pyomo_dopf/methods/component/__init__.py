"""The parts of `component-admm`: compiled component solves, and the splitting that runs them."""
