"""Results as HTML: self-contained pages, and the short views that a notebook shows."""
