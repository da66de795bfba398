"""Scores of predictions, and the splitters that hold rows out."""
