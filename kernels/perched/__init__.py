"""A perched water table in shallow soil on an impermeable base, in metres and days."""
