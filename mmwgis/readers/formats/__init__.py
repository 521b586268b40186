"""File formats, read without regard to what the data is for. `detect` lists them."""
