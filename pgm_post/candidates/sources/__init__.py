"""One file for each source, named as the node attribute that declares it."""
