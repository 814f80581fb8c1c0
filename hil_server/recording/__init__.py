"""One SQLite file a session: all that went in, and what came out."""
