"""The arcs of a batch, and the sources that add to them or drop some."""
