"""Tables in delimited text, which the agencies' layouts and workbooks build on."""
