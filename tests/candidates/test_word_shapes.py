from pgm_post.candidates.word_shapes import neighbourhoods, outline, with_holes, without_holes


def test_hulls_example():
    lexicon = ["me", "may", "dog", "nun"]
    assert neighbourhoods(lexicon, without_holes)[without_holes("me")] == ["me", "may"]
    assert with_holes("mew") == with_holes("Me") != with_holes("may")


def test_sriharis_example():
    assert outline("nuclear") == outline("nucleus") != outline("mucus")
