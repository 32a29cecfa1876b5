"""Central solves, which add lazy rows in rounds."""
