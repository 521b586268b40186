"""Result folders read back: the run that one holds, and what the user has since changed in it."""
