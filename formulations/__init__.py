"""The mathematics: likelihoods, information, the space of plans and the Pyomo model."""
