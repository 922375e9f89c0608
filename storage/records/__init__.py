"""Read a record of rain, evaporation and flow.

`opening` turns any file, or data in memory, into a `Table`, and `agencies` adds what a known layout
says of itself. Everything after that is shared: `headers` says what each column is, `stamps` and
`axis` make the time axis, `values` and `units` make the numbers, `steps` deals with variables of
different steps, and `gaps` fills on request. `building` runs those, and `joining` merges files.
"""
