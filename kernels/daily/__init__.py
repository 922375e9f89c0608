"""Daily models, in mm and days. Each is one `step`; `loop.daily_kernel` does the rest."""
