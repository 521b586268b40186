"""Users' files and downloads: `formats` gives rows and shapes, and the rest says what they mean."""
