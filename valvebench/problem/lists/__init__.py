"""Lists of junctions and links, from the files that a problem's settings name."""
