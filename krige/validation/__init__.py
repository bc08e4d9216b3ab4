"""How well a method predicts values that it has not seen."""
