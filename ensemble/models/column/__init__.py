"""The Richards soil column."""
