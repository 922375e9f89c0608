from .records.reader import read_record as read_record
from .store.results import open_results as open_results
