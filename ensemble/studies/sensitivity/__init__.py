"""`sensitivity`: how much each parameter matters to a score, a summary or a yield."""
