"""Who owns what: the whole grid in one block, or a block an area."""
