"""From a file of any kind to a sheet of cells."""
