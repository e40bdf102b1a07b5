"""The tables of Nunes (2009), with the printed values beside ours."""
