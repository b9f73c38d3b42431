"""The mixtures that give a prediction its shape, and their blend."""
