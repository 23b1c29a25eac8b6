"""Models from what people have: one file for each format, each giving a site model."""
