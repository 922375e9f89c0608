"""Read a record of rain, evaporation and flow.

A format module (`delimited`) turns a file's bytes into a `Table` of text cells. Everything after
that is shared by all formats: `headers` says what each column is, `stamps` and `axis` make the time
axis, `values` and `units` make the numbers, `steps` deals with variables of different steps, `gaps`
fills on request, and `reader` joins them up.
"""

from gilgai.storage.records.reader import read_record
from gilgai.storage.records.summary import RecordSummary, VariableSummary, describe_record

__all__ = ["RecordSummary", "VariableSummary", "describe_record", "read_record"]
