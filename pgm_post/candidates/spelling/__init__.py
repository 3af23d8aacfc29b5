"""The parts of `Spell`: what each character may be, which words they spell, and how likely."""
