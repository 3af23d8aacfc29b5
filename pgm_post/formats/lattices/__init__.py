"""Files of lattices and CTC matrices, and of their readings."""
