"""Finding objects that look like a few outlined examples."""
