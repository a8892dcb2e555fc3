"""Model files: the schema, its reader and writer, and migrations."""
