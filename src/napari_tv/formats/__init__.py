"""Image files: one reader for each format, and the TIFF writer. Start with `reading`."""
