"""From the rows of a file to prisms that block the street."""
