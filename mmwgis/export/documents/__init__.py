"""Single files to hand on: for Google Earth, a reader, a spreadsheet and Sionna RT."""
