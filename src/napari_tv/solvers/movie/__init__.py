"""Total-variation denoising of a movie, with a term that links each frame to the next."""
