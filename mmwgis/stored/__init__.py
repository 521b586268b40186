"""Result folders: `ResultFolder`, and how one is opened, saved, loaded and compared."""
