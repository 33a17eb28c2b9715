"""C99 from plain tables: the templates, and their filling."""
