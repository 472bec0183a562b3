"""`optplan update`: from priors and field readings to remaining life."""
