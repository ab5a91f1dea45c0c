"""The judge: a design, a list of days and any fire go in, and the rules that it breaks come out."""
