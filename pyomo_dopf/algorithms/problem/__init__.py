"""A model as agents, links and lazy rows; its units; and the proofs of what a solve claims."""
