"""`verify`: a design's limits and objectives again, with no arithmetic of the evaluation's."""
