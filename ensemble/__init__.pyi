from .models.custom import daily_model as daily_model
from .running.in_memory import simulate as simulate
