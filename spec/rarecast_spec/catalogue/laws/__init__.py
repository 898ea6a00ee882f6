"""The parameters that each family of laws takes. `catalogue.distributions` lists them all."""
