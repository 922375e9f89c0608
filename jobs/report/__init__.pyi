from .page import write_report as write_report
from .plots import figures as figures
