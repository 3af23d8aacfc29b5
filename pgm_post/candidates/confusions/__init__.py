"""What a recogniser offers for each label, as the `expand` source learns it."""
